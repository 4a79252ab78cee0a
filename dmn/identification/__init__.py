"""Finding the constants of laws from tests."""
