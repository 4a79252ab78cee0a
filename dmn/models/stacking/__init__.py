"""One network from layers of others."""
