"""ACCUMULATE: the running sums that every estimate is a function of."""
