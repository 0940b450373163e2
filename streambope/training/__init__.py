"""LEARN: cross-fitting, and when the models learn."""
