"""The Kafka service, alert delivery and metrics."""
