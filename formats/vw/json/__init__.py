"""DSJSON and plain Vowpal Wabbit JSON: by the block where that is exact, else by the line."""
