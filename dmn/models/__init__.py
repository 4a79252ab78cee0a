"""The kinds of network, the interface that they share, and what their files record."""
