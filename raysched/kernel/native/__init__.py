"""What compiled code is built on: vectors, rows of them, and the cache."""
