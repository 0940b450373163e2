"""The models behind the weights and the reward predictions."""
