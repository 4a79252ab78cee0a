"""Train deep material networks and predict with them."""
