"""WEIGH: importance weights, from the models' predictions or the log's propensities."""
