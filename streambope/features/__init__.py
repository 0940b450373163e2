"""FEATURES: validated rows become arrays of a bounded width, in blocks."""
