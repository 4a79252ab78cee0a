"""One tree for a range of cells."""
