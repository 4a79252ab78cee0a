"""A study's report, and the tables that the terminal shows."""
