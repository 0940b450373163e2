"""Outcomes that lie in another log, joined to their decisions by id."""
