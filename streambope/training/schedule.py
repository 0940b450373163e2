"""Which blocks the models learn from: all at first, then fewer, and all again after a change."""

from math import sqrt

from streambope.core.arrays import Array
from streambope.core.saved import Model
from streambope.features.examples import Examples

_LEAST_SHARE = 1 / 48


class LossTracker(Model):
    """Follows one validation loss."""

    def __init__(self) -> None:
        self.level: float | None = None

    def shift(self, losses: Array) -> tuple[float, float]:
        """How far this block's mean lies above the recent level, and its standard error."""
        mean = float(losses.mean())
        error = sqrt(max(float(losses @ losses) / len(losses) - mean**2, 0) / len(losses))
        return 0.0 if self.level is None else mean - self.level, error

    def follow(self, losses: Array, pace: float) -> None:
        mean = float(losses.mean())
        self.level = mean if self.level is None else self.level + pace * (mean - self.level)


class Schedule(Model):
    def __init__(self, patience: int) -> None:
        self.patience = patience  # the rows that are all learned from
        self.calm_rows = self.learned_rows = 0
        self.credit = 0.0
        self.behaviour, self.rewards = LossTracker(), LossTracker()
        self.inputs, self.tokens = 0, 0.0  # of the latest block; tokens are per row

    def meets_news(self, context: Examples) -> bool:
        """Whether a field has appeared, which the logger may use though no loss shows it yet."""
        inputs, tokens = self.inputs, self.tokens
        self.inputs, self.tokens = len(context.dense), len(context.tokens[0].rows) / len(context)
        return self.inputs > inputs or self.tokens > 1.05 * tokens + 0.3

    def is_upset(self, behaviour: Array) -> bool:
        """Whether the logger has changed too much for the present models to weigh this block."""
        shift, error = self.behaviour.shift(behaviour)
        return shift > 5 * error + 0.08 or -shift > 5 * error + 0.3

    def restart(self, rows: int, behaviour: Array) -> None:
        self.calm_rows = self.learned_rows = rows
        self.behaviour.follow(behaviour, 1.0)

    def wants(self, behaviour: Array, squared_errors: Array) -> bool:
        self.calm_rows += len(behaviour)
        share = max(min(1.0, self.patience / self.calm_rows) ** 2, _LEAST_SHARE)
        for watch, losses in ((self.behaviour, behaviour), (self.rewards, squared_errors)):
            shift, error = watch.shift(losses)
            if abs(shift) > 4.5 * error + 0.01:
                self.calm_rows = min(self.calm_rows, self.patience)
            watch.follow(losses, share / 2)
        self.credit += share
        if self.credit < 1:
            return False
        self.credit -= 1
        self.learned_rows += len(behaviour)
        return True

    def memory(self, rows: int) -> float:
        """The part of their evidence that heads keep: less while the scorer is new."""
        return 1 - rows / max(min(self.learned_rows / 3, 150_000), 2 * rows)
