"""The expressions of --where and --derive, which DuckDB parses and computes."""
