"""`streambope eval`. Its parameters are named as the keywords of `streambope.watch`."""

import os
import sys
from typing import Annotated as A
from typing import Any

import typer

from streambope.choices import CHOICES
from streambope.cli import flags
from streambope.cli.flags import METHOD, OUTPUT, READING, Count, Number, Text, Texts, option
from streambope.report import Notice

COLUMNS = "Columns"
ROWS = "Rows: filters and derived columns"
OUTCOMES = "Outcomes from another log"
TARGETS = "Targets: the policies to evaluate"
ACTIONS = "Actions"
RUNNING = "Long and large runs"
EXAMPLES = """
streambope simulate --rows 200000 | streambope eval
zcat logs/*.jsonl.gz | streambope eval --reward click --target new_ranker
streambope eval big.parquet --target a --target b --html report.html
streambope eval decisions.jsonl --follow --state run.state --every 10s
streambope eval decisions.csv --outcomes clicks.csv --on id --time ts --wait 30m
streambope eval log.csv --derive "rule=if(age < 40, 'b', 'a')" --target rule
streambope eval vw.log --target-file model.preds
"""
_COLUMN_LISTS = ("action", "context", "ignore", "categorical", "also", "actions")


# fmt: off
def evaluate(
    ctx: typer.Context,
    logs: flags.Logs = None,
    action: A[Texts, option(COLUMNS, "--action", "COL[,COL]",
        "The logged action; several columns make one action. Default: action.")] = None,
    reward: A[Texts, option(COLUMNS, "--reward", "COL",
        "The outcome, when higher is better. Default: reward.")] = None,
    cost: A[Texts, option(COLUMNS, "--cost", "COL",
        "The outcome, when lower is better. Default: cost, if there is no reward.")] = None,
    also: A[Texts, option(COLUMNS, "--also", "COL",
        "A further outcome, such as revenue, under the same weights. Repeatable.")] = None,
    context: A[Texts, option(COLUMNS, "--context", "COL,...",
        "What the logger could see; globs work. Default: context, else every column with "
        "no role.")] = None,
    ignore: A[Texts, option(COLUMNS, "--ignore", "COL,...",
        "Leave these out of the context, such as what was written after the decision.")] = None,
    categorical: A[Texts, option(COLUMNS, "--categorical", "COL,...",
        "Read these as ids or labels, never as amounts or times; globs work.")] = None,
    propensity: A[Text, option(COLUMNS, "--propensity", "COL",
        "The logged action's probability or density. Default: propensity, if present.")] = None,
    sample_weight: A[Text, option(COLUMNS, "--sample-weight", "COL",
        "The weight of a row that was sampled: it is still one observation.")] = None,
    count: A[Text, option(COLUMNS, "--count", "COL",
        "How many alike, independent events a row stands for, as from GROUP BY. Group by the "
        "reward too: it is each event's, not a sum or a mean.")] = None,
    cluster: A[Text, option(COLUMNS, "--cluster", "COL",
        "Rows that share it, such as a user's, are not independent.")] = None,
    by: A[Text, option(COLUMNS, "--by", "COL", "Also report per segment.")] = None,

    where: A[Texts, option(ROWS, "--where", "SQL",
        "Keep the rows for which this is true. Repeatable.")] = None,
    derive: A[Texts, option(ROWS, "--derive", "NAME=SQL",
        "Make a column, for any role. Repeatable.")] = None,
    distinct: A[Text, option(ROWS, "--distinct", "COL",
        "Keep the first row of each id. With --follow or --state it remembers the last "
        "1,000,000 rows.")] = None,

    outcomes: A[Texts, option(OUTCOMES, "--outcomes", "FILE",
        "Take the rewards from this log, matched by --on; no outcome is 0. Repeatable.")] = None,
    on: A[Text, option(OUTCOMES, "--on", "COL",
        "The id by which outcomes, and the rows of a target file, are looked up. "
        "id=decision_id if its names differ.")] = None,
    combine: A[Text, option(OUTCOMES, "--combine", "HOW",
        "For a decision's several outcomes: {choices}. Default: sum.", CHOICES["combine"])] = None,
    time: A[Text, option(OUTCOMES, "--time", "COL",
        "The time, in both logs: ISO 8601, or a count since 1970. "
        "ts=bought_at if its names differ.")] = None,
    wait: A[Text, option(OUTCOMES, "--wait", "TIME",
        "Count outcomes for this long after a decision, such as 30m. Younger decisions are "
        "pending.")] = None,

    target: A[Texts, option(TARGETS, "--target", "COL[,COL]",
        "Holds an action, or a map from action to probability. Repeatable. "
        "Default: target_action.")] = None,
    target_probability: A[Texts, option(TARGETS, "--target-probability", "COL",
        "Holds a target's probability of the logged action. Repeatable.")] = None,
    target_file: A[Texts, option(TARGETS, "--target-file", "FILE",
        "Predictions in the log's order, or in any order with --on. Repeatable.")] = None,
    target_base: A[Count, option(TARGETS, "--target-base", "0|1",
        "The number of a prediction file's first action.")] = None,
    policy: A[Texts, option(TARGETS, "--policy", "MODULE:NAME",
        "A Python callable or a fitted model. Repeatable.")] = None,
    uniform: A[bool, option(TARGETS, "--uniform", None,
        "The policy that picks at random.")] = False,
    always: A[Texts, option(TARGETS, "--always", "ACTION",
        "The policy that always takes ACTION. Repeatable.")] = None,
    baseline: A[Text, option(TARGETS, "--baseline", "TARGET",
        "Measure lifts against this target, not the log.")] = None,

    action_type: A[Text, option(ACTIONS, "--action-type", "TYPE",
        "{choices}, or one per part. Default: by content.", CHOICES["action_type"])] = None,
    slate: A[bool, option(ACTIONS, "--slate", None,
        "The action and each target are ranked lists, with an item for each slot.")] = False,
    slot_propensity: A[Text, option(ACTIONS, "--slot-propensity", "KIND",
        "What a slate's propensities are: {choices}. Default: independent, which is checked.",
        CHOICES["slot_propensity"])] = None,
    actions: A[Texts, option(ACTIONS, "--actions", "A,B,...",
        "What --uniform picks from. Default: the actions in the first rows.")] = None,
    available: A[Text, option(ACTIONS, "--available", "COL",
        "Each row's list of allowed actions.")] = None,
    action_features: A[Text, option(ACTIONS, "--action-features", "FILE",
        "A table of features, keyed by action.")] = None,

    json: flags.Json = False,
    every: A[Text, option(OUTPUT, "--every", "N|TIME",
        "Interim reports, such as every 50000 rows or every 10s.")] = None,
    html: flags.Html = None,
    metrics: flags.Metrics = None,
    weights_out: A[Text, option(OUTPUT, "--weights-out", "FILE",
        "Write each row's weights and predictions: .parquet, .jsonl or .csv.")] = None,
    require_lift: flags.RequireLift = None,
    quiet: flags.Quiet = False,

    format: flags.Format = None,
    encoding: flags.Encoding = None,
    delimiter: flags.Delimiter = None,
    decimal: flags.Decimal = None,
    bad_rows: A[Text, option(READING, "--bad-rows", "skip|fail",
        "Default: skip, and count them.", CHOICES["bad_rows"])] = None,
    missing_reward: A[Number, option(READING, "--missing-reward", "X",
        "Use X where the outcome is missing. Default: skip the row; 0 with --outcomes.")] = None,

    follow: A[bool, option(RUNNING, "--follow", None,
        "Keep reading as the log grows. Ctrl-C saves and reports.")] = False,
    state: A[Text, option(RUNNING, "--state", "FILE",
        "Resume from this file, and keep saving to it.")] = None,
    half_life: A[Number, option(RUNNING, "--half-life", "ROWS",
        "Also report a recent value, which forgets old rows.")] = None,
    jobs: A[Count, option(RUNNING, "--jobs", "N", "Split the work over N processes.")] = None,
    scheduler: A[Text, option(RUNNING, "--scheduler", "ADDRESS",
        "Split the work over a Dask cluster (extra: dask).")] = None,

    weights: A[Text, option(METHOD, "--weights", "KIND",
        "{choices}. Default: logged if there are propensities, else balanced.",
        CHOICES["weights"])] = None,
    estimator: flags.Estimator = None,
    confidence: flags.Confidence = None,
    learner: A[Text, option(METHOD, "--learner", "NAME",
        "{choices}. Default: network.", CHOICES["learner"])] = None,
    loss: A[Text, option(METHOD, "--loss", "NAME",
        "{choices}. Default: logistic.", CHOICES["loss"])] = None,
    kernel: A[Text, option(METHOD, "--kernel", "NAME",
        "For continuous actions: {choices}. Default: gaussian.", CHOICES["kernel"])] = None,
    bandwidth: A[Number, option(METHOD, "--bandwidth", "H",
        "The kernel's width. Default: chosen from the data.")] = None,
    tau: A[Number, option(METHOD, "--tau", "W",
        "The weight above which SWITCH uses the model. Default: chosen from the data.")] = None,
    seed: A[Count, option(METHOD, "--seed", "N", "Default: 0.")] = None,
) -> None:
    # fmt: on
    """Estimate what target policies would have earned.

    A LOG is a file, a folder, a glob, or - for stdin, which is the default. It may be JSONL,
    Parquet, Arrow, CSV or Vowpal Wabbit, compressed or not. Dotted names reach into nested
    records. One record:

    \b
      {"age": 31, "action": "b", "reward": 1, "target_action": "a"}
    """
    logs = flags.logs_or_stdin(ctx, logs)
    from streambope.cli.running import run

    # None leaves the default to the library, or to the state that is resumed.
    keywords = {name: value for name, value in ctx.params.items() if value not in (None, ())}
    for name in keywords.keys() & _COLUMN_LISTS:
        keywords[name] = ",".join(keywords[name])
    notices = [
        notice
        for name in sorted(keywords.keys() & {"reward", "cost"})
        for notice in _keep_last(name, keywords)
    ]
    if policy and os.getcwd() not in sys.path:
        sys.path.insert(0, os.getcwd())
    keywords |= {"logs": logs, "uniform": uniform or None, "slate": slate or None}
    run(ctx, notices, **keywords)


def _keep_last(name: str, keywords: dict[str, Any]) -> list[Notice]:
    *earlier, keywords[name] = keywords[name]
    if not (dropped := [column for column in dict.fromkeys(earlier) if column != keywords[name]]):
        return []
    message = (
        f"--{name} was given more than once, and only the last, {keywords[name]!r}, is used. "
        f"To see {' and '.join(map(repr, dropped))} beside it, pass --also {','.join(dropped)}."
    )
    return [Notice("repeated_option", message, "ok")]
