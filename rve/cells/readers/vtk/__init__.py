"""VTK's files. meshio skips cells that it does not know, and all pieces of a file but one."""
