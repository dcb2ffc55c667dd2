"""Score the pages of a past run against known incidents, and find rules that do better."""
