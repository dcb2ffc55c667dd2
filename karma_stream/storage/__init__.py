"""The container of a model file, and its checked sections."""
