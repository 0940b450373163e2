"""Running sums, and the estimates and intervals read from them."""
