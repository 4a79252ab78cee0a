"""Studies: mesh, sample, train, validate and report, from one file."""
