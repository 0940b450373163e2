"""Vowpal Wabbit logs and prediction files."""
