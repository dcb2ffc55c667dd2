"""Bytes to records and samples to windows, for files and Kafka alike."""
