"""Load steps, Newton's method and conjugate gradients, for any discretisation."""
