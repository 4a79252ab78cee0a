"""Kernels that call another law, whose address and parameters end their own parameters."""
