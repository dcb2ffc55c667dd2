"""The service on Kafka: its two stages, their state, and exactly-once transactions."""
