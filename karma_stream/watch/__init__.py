"""The watcher: samples in, alerts out."""
