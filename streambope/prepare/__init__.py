"""Rows before they are evaluated: repeats, outcomes, look-ups, derived columns and filters."""
