"""The `rve` command."""
