"""Where samples and windows come from: files, a pipe, Prometheus and a simulated plant."""
