"""The clusters and their windows, and the compiled loop that assigns and updates."""
