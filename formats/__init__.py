"""Readers that turn bytes into Arrow batches which know their position."""
