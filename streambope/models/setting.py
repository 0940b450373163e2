"""What the warm-up settles about a log, and how events then become a block."""

from dataclasses import replace

import numpy as np
import pyarrow as pa

from streambope.arrays import Array, fractions, padded, positions
from streambope.events.choices import Choice, label_keys
from streambope.events.events import Events
from streambope.events.intake import Intake
from streambope.events.offers import Catalogue
from streambope.events.targets import Target
from streambope.models.block import Block, Contrast
from streambope.models.inputs import Inputs
from streambope.models.network import Examples
from streambope.models.space import Space
from streambope.models.tree import MOST_CLASSES
from streambope.models.uniform import Uniform
from streambope.options import Options
from streambope.saved import Saved

_NEIGHBOURS = 8


class Setting(Saved):
    def __init__(
        self,
        events: Events,
        intake: Intake,
        options: Options,
        targets: list[Target],
        catalogue: Catalogue | None,
    ) -> None:
        logged = events["action"]
        proposed = [events[f"{index}.actions"] for index in range(len(targets))]
        pooled = [padded(a[: len(logged)], (len(logged), *a.shape[1:]), np.nan) for a in proposed]
        pooled = [logged, *(actions.reshape(len(logged), -1) for actions in pooled)]
        self.space = Space(logged, np.hstack(pooled), intake.roles.action_type or (), options)
        self.kinds = [target.kind for target in targets]
        self.catalogue, self.seed = catalogue, options.seed

        propensity = events.get("propensity")
        has_propensities = propensity is not None and np.isnan(propensity).mean() <= 0.5
        named = "propensity" in intake.roles.single
        self.weights = options.weights or ("logged" if named or has_propensities else "balanced")
        self.passed_over_propensities = propensity is not None and self.weights != "logged"

        self.uncatalogued = 0.0  # the share of logged actions that have no features
        if catalogue is not None:
            self.uncatalogued = float((positions(label_keys(logged[0]), catalogue.keys) < 0).mean())

        self.uniform = None
        if options.uniform:
            actions = logged
            if options.actions is not None:
                actions = intake.reader.spelled(pa.array(options.actions), len(logged) > 1)
            self.uniform = Uniform(actions, self.space)
        context = events["context"]
        has_steps = options.learner == "network"
        classes = self.classes(logged) if has_steps else None
        # A kernel's weights are far more sensitive to the logger's fine structure than a match's.
        self.is_detailed = has_steps and bool(self.space.continuous)
        self.inputs = Inputs(context, classes, ramped=self.is_detailed)
        self.rows = 0
        recurring = (np.unique(events.tokens.hashes, return_counts=True)[1] > 1).sum()
        labels = len(np.unique(self.space.identity(logged)))
        # About how many things a model must learn; a hashed one is in few rows, and counts less.
        self.complexity = self.inputs.first_count + float(recurring + labels - 1) / 5
        self.has_context = bool(self.inputs.first_count or recurring or "traits" in events.columns)

    def weights_of(self, target: int) -> str:
        """Balancing needs the target's actions, and a probability column does not name them."""
        falls_back = self.kinds[target] == "probability" and self.weights != "logged"
        return "estimated" if falls_back else self.weights

    def faults(self, events: Events) -> dict[str, Array]:
        """The rows that only the settled action type and weights show to be bad."""
        faults = {}
        if self.space.continuous:
            faults["text_action"] = self.space.unusable(events["action"])
            targets = [events[f"{index}.actions"] for index in range(len(self.kinds))]
            faults["text_target"] = np.any([self.space.unusable(a).any(0) for a in targets], axis=0)
        elif "probability" in self.kinds:
            chances = [
                events[f"{i}.chance"] for i, kind in enumerate(self.kinds) if kind == "probability"
            ]
            faults["target_probability_above_1"] = np.max(chances, axis=(0, 1)) > 1 + 1e-6
        if self.weights == "logged":
            propensity = events.columns.get("propensity", np.full(len(events), np.nan))
            faults["missing_propensity"] = np.isnan(propensity)
            if not self.space.continuous:
                faults["propensity_above_1"] = propensity > 1 + 1e-6
        return faults

    def classes(self, logged: Array) -> Array:
        """A few classes of action: the commonest labels, by quantiles of the first number."""
        space, bins = self.space, np.zeros(logged.shape[1], np.intp)
        _, label, counts = np.unique(
            space.identity(logged), return_inverse=True, return_counts=True
        )
        steps = max(2, 12 // len(counts)) if space.continuous else 1
        if space.continuous:
            numbers = np.nan_to_num(space.numbers(logged)[0])
            bins = np.searchsorted(np.quantile(numbers, np.arange(1, steps) / steps), numbers)
        ranks = np.argsort(np.argsort(-counts, kind="stable"))
        classes: Array = np.minimum(ranks, MOST_CLASSES // steps - 1)[label] * steps + bins
        return classes

    def block(self, events: Events) -> Block:
        numbers = self.rows + 1.0 + np.arange(len(events))
        self.rows += len(events)
        self.space.widen(events["action"])
        if self.rows > len(events):
            self.inputs.meet(events["context"])
        inputs = self.inputs.encode(events["context"])
        context = Examples(inputs, (events.tokens,))
        if self.is_detailed:
            context = Examples(inputs, (events.tokens, self.inputs.identities(inputs)))
        size = events.columns.get("size", np.ones(len(events)))
        cluster = events.get("cluster")
        keys = numbers if cluster is None else np.where(np.isnan(cluster), -numbers - 0.5, cluster)
        traits = self._traits(events["action"], events.get("traits"))
        widths = self.space.widths(self.rows)
        draws, events = fractions(keys, self.seed), events.without("context")
        block = Block(events, context, [], traits, size, widths, draws, self.rows)
        contrasts = [self._contrast(block, index, numbers) for index in range(len(self.kinds))]
        return replace(block, contrasts=contrasts)

    def _traits(self, actions: Array, own: Array | None) -> Array | None:
        return own if self.catalogue is None else self.catalogue.traits_of(actions)

    def _contrast(self, block: Block, index: int, numbers: Array) -> Contrast:
        space, logged, weights = self.space, block.logged, self.weights_of(index)
        choice = Choice.stored(block.events, str(index))
        if self.kinds[index] == "uniform" and self.uniform is not None:
            unlisted = np.isnan(choice.actions[0, 0])
            if unlisted.any():
                even = self.uniform.choice(logged, space, numbers)
                choice = even if unlisted.all() else choice.overlaid(even, unlisted)
        traits = block.events.get(f"{index}.traits")
        if traits is not None:
            traits = padded(traits[:, : len(choice.share)], (len(traits), *choice.share.shape))

        if self.kinds[index] == "probability":
            contrast = self._against_neighbours(block, choice)
        else:
            credit = choice.share if space.continuous else choice.credit
            match = credit * space.closeness(logged, choice.actions, block.widths)
            contrast = Contrast(
                choice.actions,
                traits,
                choice.chance,
                choice.share,
                choice.share,
                match,
                match,
                match,
            )
        if weights == "paper":
            contrast = _literal(contrast, block, space)
        if weights == "logged":
            reach = contrast.reach / (block.events["propensity"] * space.spread.prod())
            if space.continuous and self.kinds[index] != "probability":
                reach /= space.inside(contrast.actions, block.widths)
            contrast = replace(contrast, reach=reach)
        return replace(contrast, traits=self._traits(contrast.actions, contrast.traits))

    def _against_neighbours(self, block: Block, choice: Choice) -> Contrast:
        """Other rows' actions stand in for a target, so that a model can learn the logger."""
        space, logged, zeros = self.space, block.logged, np.zeros(len(block))
        _, label, counts = np.unique(
            space.identity(logged), return_inverse=True, return_counts=True
        )
        common = np.tile(counts[label] / len(block), (len(block.widths), 1))
        if space.continuous:
            shifts = range(1, _NEIGHBOURS * 32, 8)
            others = np.stack([np.roll(logged, shift, 1) for shift in shifts], 1)
            common[:] = space.closeness(logged, others, block.widths[-1:] * 2).mean(1) + 1e-3
        reach = np.tile(choice.credit[0] * space.spread.prod(), (len(block.widths), 1))
        traits = None if block.traits is None else _with_neighbour(block.traits)
        negative, match = (np.stack([0 * common, entry], 1) for entry in (common, reach))
        chance, positive = np.stack([zeros, choice.chance[0]]), np.stack([zeros + 1, zeros])
        return Contrast(
            _with_neighbour(logged), traits, chance, 0 * chance, positive, negative, match, match
        )


def _with_neighbour(column: Array) -> Array:
    return np.stack([np.roll(column, column.shape[1] // 2, 1), column], 1)


def _literal(contrast: Contrast, block: Block, space: Space) -> Contrast:
    """The paper's own form: every logged pair is an example of the log, matched or not."""
    entries, rows = contrast.share.shape
    parts = max(len(contrast.actions), len(block.logged))
    actions = padded(contrast.actions, (parts, entries + 1, rows), np.nan)
    actions[: len(block.logged), entries] = block.logged
    traits = contrast.traits
    if traits is not None and block.traits is not None:
        traits = np.concatenate([traits, block.traits[:, None]], 1)
    share = padded(contrast.share, (entries + 1, rows))
    negative = np.zeros((len(contrast.match), entries + 1, rows))
    negative[:, entries] = 1
    match = negative * contrast.match.sum(1, keepdims=True)
    reach = match if space.continuous else (match > 0) * 1.0
    return Contrast(actions, traits, np.ones_like(share), share, share, negative, match, reach)
