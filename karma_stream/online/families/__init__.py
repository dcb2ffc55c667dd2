"""The families of models that clusters can have."""
