"""Fitting one tree to many cells."""
