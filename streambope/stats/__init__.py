"""Running sums, and the estimates, intervals and warnings read from them."""
