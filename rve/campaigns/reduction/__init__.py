"""From a cell and its cases to a coupled network with a known error."""
