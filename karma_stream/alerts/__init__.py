"""Alerts, and the table of their kinds."""
