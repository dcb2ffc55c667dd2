"""Clustering a collection that is all at hand."""
