"""Vector autoregressions with a level and an amplitude for each channel."""
