"""The online learner, its monitors and its saved state."""
