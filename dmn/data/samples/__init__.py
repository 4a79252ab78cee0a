"""Linear-elastic results of a cell, on which trees are trained."""
