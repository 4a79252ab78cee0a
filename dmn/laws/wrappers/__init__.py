"""Kernels that call another law. Its address and parameters come last in their parameters."""
