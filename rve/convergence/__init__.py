"""How far a cell's answer is from the material's: the errors of its mesh and of its sample."""
