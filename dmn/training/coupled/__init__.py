"""Building coupled networks from fields, and correcting them on curves."""
