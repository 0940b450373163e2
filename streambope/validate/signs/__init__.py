"""Evidence for the warnings about columns. Each kind has a fixed size, and a `merge`."""
