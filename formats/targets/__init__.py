"""Target files: read beside a log, and paired with its rows by order."""
