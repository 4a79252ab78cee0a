"""The tree of laminates."""
