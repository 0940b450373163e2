"""From running sums to a report, with its warnings and verdicts."""
