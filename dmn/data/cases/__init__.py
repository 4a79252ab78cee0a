"""Cases: the laws of the phases, and a load path."""
