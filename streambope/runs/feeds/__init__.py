"""The ways in which a run's logs become the batches that it evaluates."""
