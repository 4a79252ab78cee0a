"""Direct solvers and preconditioners for the stiffness matrix of a mesh."""
