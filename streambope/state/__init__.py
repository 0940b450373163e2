"""The state file, and migrations from its earlier formats."""
