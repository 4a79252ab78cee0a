"""Material points that are coupled by dense modes of strain."""
