"""A run, from what was asked to its last report: reading, counting, saving and merging."""
