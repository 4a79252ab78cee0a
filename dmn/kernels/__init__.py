"""The compiled core. One source serves 2D and 3D, small and finite strain, one point and many."""
