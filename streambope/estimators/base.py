"""Each estimator as a function of the running sums."""

from dataclasses import dataclass

import numpy as np

from streambope.accumulate.moments import Linearised, Moments
from streambope.accumulate.terms import CORE, Term

ESTIMATORS = ("replay", "ips", "snis", "dm", "dr", "sndr", "switch", "switch_dr")
MODEL_BASED = ("dm", "dr", "sndr", "switch", "switch_dr")


@dataclass(frozen=True)
class Estimators:
    """Values are less the centre. With an `offset`, they are those of the paired baseline."""

    moments: Moments
    centre: float
    thresholds: int
    offset: int = 0

    def of(self, name: str, threshold: int | None = None) -> Linearised:
        """`threshold` is a place on the grid, for SWITCH; None switches nothing."""
        if name.startswith("switch") and threshold is not None:
            return self.mean(CORE + threshold + self.thresholds * (name == "switch_dr"))
        match name:
            case "log":
                return self.mean(Term.REWARD)
            case "replay":
                return self.mean(Term.MATCH_REWARD, Term.MATCH)
            case "ips" | "switch":
                excess = self.mean(Term.WEIGHT) - self.mean(Term.ONE)
                return self.mean(Term.WEIGHT_REWARD) + excess * self.centre
            case "snis" | "cressie_read":  # the latter's own formulas give no lift
                return self.mean(Term.WEIGHT_REWARD, Term.WEIGHT)
            case "dm":
                return self.mean(Term.DIRECT)
            case "dr" | "switch_dr":
                return self.mean(Term.DIRECT) + self.mean(Term.WEIGHT_ERROR)
        return self.mean(Term.DIRECT) + self.mean(Term.WEIGHT_ERROR, Term.WEIGHT)

    def mean(self, term: int, per: int = Term.ONE) -> Linearised:
        return self.moments.ratio(self.offset + term, self.offset + per)

    def shares(self, name: str) -> Linearised:
        """Its gradient gives each row's share of the estimate's rewards."""
        term = self.offset + {"log": Term.ONE, "replay": Term.MATCH}.get(name, Term.WEIGHT)
        gradient = np.zeros(len(self.moments.first))
        gradient[term] = 1 / self.moments.first[term] if self.moments.first[term] > 0 else 0
        return Linearised(1.0, gradient)

    def best_threshold(self, name: str, switched: list[float], reach: float) -> int | None:
        """Wang, Agarwal and Dudik's rule: the least variance plus the square of a bound on bias."""
        risks = {
            place: self.moments.standard_error(self.of(name, place)) ** 2 + (share * reach) ** 2
            for place, share in [*enumerate(switched), (None, 0.0)]
        }
        least = min(risks.values())
        return next((place for place, risk in risks.items() if risk <= least * (1 + 1e-9)), None)
