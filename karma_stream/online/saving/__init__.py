"""The clusterer's sections of a model file."""
