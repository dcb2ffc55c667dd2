"""Alerts to webhooks and Alertmanager, read back from the alerts topic."""
