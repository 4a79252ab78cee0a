"""Material axes and fibre directions in a cell."""
