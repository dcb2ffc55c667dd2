"""Models, lengths of time and users' text, as people read them."""
