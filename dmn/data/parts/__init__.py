"""A family's parameters throughout a part, and the files that give them."""
