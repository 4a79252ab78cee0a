"""Building coupled networks from snapshots of a cell's fields, and correcting them on curves."""
