"""What is known only once a decision is made, and so belongs in no context, filter or target."""

from collections.abc import Collection, Iterable

from streambope.core.names import plain_name
from streambope.core.options import Options
from streambope.prepare.derivations import derivations_of
from streambope.prepare.sql.expression import Expression
from streambope.report import Notice


class Hindsight:
    """The action, the outcomes, the columns that they are made from, and those made from them.

    `joined` are the columns that came from the outcomes' own log.
    """

    def __init__(self, options: Options, joined: Collection[str], nested: bool) -> None:
        self._derivations = derivations = derivations_of(options)
        self._options = options
        actions = set(map(plain_name, options.action or ("action",)))
        self._outcomes = {*outcome_names(options), *joined}
        self._roles = actions | self._outcomes
        # These were computed for each outcome, so what they read is the outcomes' too.
        each = derivations.expressions.keys() & set(joined)
        keys = {plain_name(name) for name in (options.on, options.time) if name}
        self._theirs = derivations.sources_of(each) - derivations.sources_of(keys)
        joined = {*joined, *self._theirs}
        # Where the context is spelled out, or the outcome comes from elsewhere, a log's column that
        # a formula reads is most likely a price or the like, which the logger saw.
        self.sources: dict[str, set[str]] = {}
        for name in sorted(self._roles & derivations.expressions.keys()):
            sources = derivations.sources_of([name])
            if len(sources) == 1 and name in self._outcomes:
                self._outcomes |= sources
            if options.context is None and not nested and sources.isdisjoint(joined):
                self.sources[name] = sources
        lone = (s for name in actions if len(s := derivations.sources_of([name])) == 1)
        # A probability of the logged action tells which action that was.
        chances = map(plain_name, (options.propensity or "propensity", *options.target_probability))
        self._roles = self._roles.union(self._outcomes, chances, *lone)

    def withheld(self) -> list[str]:
        """The columns to keep out of the context, besides those that have a role."""
        derived = self._derivations.expressions.items()
        made = (name for name, expression in derived if self._read(expression, self._roles))
        return sorted(set(made).union(self._theirs, *self.sources.values()))

    def notices(self) -> list[Notice]:
        notices, derivations = [], self._derivations
        for condition in derivations.conditions:
            if read := self._read(condition, self._roles):
                message = (
                    f"--where reads {self._listed(read)}, so which rows are kept depends on the "
                    "decision or its outcome, and that biases every estimate. Filter only on "
                    "what was known beforehand."
                )
                notices.append(Notice("filter_after_decision", message))
        for name in (
            plain_name(part) for target in self._options.target for part in target.split(",")
        ):
            rule = derivations.expressions.get(name)
            if rule is not None and (read := self._read(rule, self._outcomes)):
                message = (
                    f"The target {derivations.spelled(name)!r} reads {self._listed(read)}, which "
                    "no policy knows when it decides. Derive it from the context alone."
                )
                notices.append(Notice("target_reads_outcome", message))
        return notices

    def doubtful_sources(self) -> list[str]:
        """Of a formula's several columns, some may be context that the weights now lack."""
        several = (sources for sources in self.sources.values() if len(sources) > 1)
        return sorted(set().union(*several) - self._roles)

    def _listed(self, names: Iterable[str]) -> str:
        return " and ".join(repr(self._derivations.spelled(name)) for name in sorted(names))

    def _read(self, expression: Expression, names: set[str]) -> set[str]:
        read = self._derivations.sources(expression) | self._derivations.steps(expression)
        return {name for name in names if any(f"{r}.".startswith(f"{name}.") for r in read)}


def outcome_names(options: Options) -> list[str]:
    named = options.reward or options.cost
    return [
        plain_name(name) for name in (*([named] if named else ["reward", "cost"]), *options.also)
    ]
