"""What a running service offers: HTTP routes, look-ups, metrics and alert receivers."""
