"""A small neural network in numpy."""
