"""The models behind the weights and the reward predictions."""

from streambope.startup import defer

# river's linear models import this for a class that we do not use, and it imports scipy.stats.
defer("river", "proba")
