"""Reading and writing files, the cache of compiled code, and locks."""
