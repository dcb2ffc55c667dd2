"""The online clusterer: models, mini-batches, monitors, births and merges."""
