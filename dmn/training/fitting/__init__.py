"""Least-squares fits of a tree's weights and normals, and the misfits that they lower."""
