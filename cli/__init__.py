"""Typer commands and terminal rendering."""
