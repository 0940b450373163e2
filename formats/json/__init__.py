"""JSON lines and arrays, decoded in bulk where neighbouring records have the same keys."""
