"""Arrow batches become validated, fixed-width rows."""
