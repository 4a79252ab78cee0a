"""The response of any model: linear, along a path, and at many points."""
