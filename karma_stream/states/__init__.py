"""Find the states of a recording, and when it was in each."""
