"""Networks as materials in other programs."""
