"""Cases, load paths, curves and datasets, with their import and comparison."""
