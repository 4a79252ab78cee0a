"""Many DNS runs on MPI ranks: their designs, and resuming."""
