"""Nodes and elements, before they form a periodic cell."""
