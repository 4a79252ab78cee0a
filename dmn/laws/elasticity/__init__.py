"""Elastic and viscoelastic laws, at small and at finite strain."""
