"""Whatever users hand over, to checked and prepared arrays."""
