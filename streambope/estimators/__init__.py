"""ESTIMATE: values and intervals, from the running sums."""
