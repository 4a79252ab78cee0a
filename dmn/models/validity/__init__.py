"""A network's range of validity, from the checks that its file records."""
