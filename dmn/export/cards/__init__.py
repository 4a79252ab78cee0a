"""Linear material cards, for users who cannot compile a routine."""
