"""PREDICT: the propensity model and the reward model."""
