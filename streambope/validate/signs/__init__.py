"""Signs that a log is not what it seems. Each is gathered in fixed memory, and shards' merge."""
