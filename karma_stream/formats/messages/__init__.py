"""Bytes and JSON to samples and windows, in the formats that monitoring tools write."""
