"""The cell operator for images: no matrix, and conjugate gradients preconditioned by FFT."""
