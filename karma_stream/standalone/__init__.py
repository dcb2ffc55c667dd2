"""The service without a broker: Prometheus or a pipe for its source, and a folder for its state."""
