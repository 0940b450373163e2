"""B-OPE (Sondhi, Arbour and Dimmery 2020), with the matched rows as the log's examples."""

from streambope.weights.base import Weighting

BALANCED = Weighting("estimated from the log", has_classifier=True)
