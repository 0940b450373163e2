"""Target files that are not in the log's order, and are looked up by id."""
