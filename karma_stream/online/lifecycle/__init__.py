"""How clusters are born, move, split, merge and retire."""
