"""Decoders: bytes to samples and windows. `tables` reads files, and `messages` single records."""
