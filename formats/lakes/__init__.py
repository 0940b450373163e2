"""Folders that are tables: a log of commits says which of their files count."""
