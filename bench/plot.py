"""Draws docs/results.svg from the saved results of paper.py and confounded.py."""

import json
from pathlib import Path

import numpy as np
from matplotlib import rc_context
from matplotlib.figure import Figure
from results_file import RESULTS

METHODS = {
    "replay": "Replay",
    "Open Bandit Pipeline": "Open Bandit Pipeline",
    "snis, paper weights": "SNIS, paper weights",
    "snis, estimated weights": "SNIS, estimated weights",
    "snis": "SNIS, balanced weights",
    "snis, logged weights": "SNIS, true propensities",
    "headline": "Default: extrapolated",
}


def main() -> None:
    logs = json.loads((RESULTS / "confounded.json").read_text())["discrete"]["logs"].values()
    tables = json.loads((RESULTS / "paper.json").read_text())["tables"]
    figure = Figure((9.5, 3.8), layout="constrained")
    left, right = figure.subplots(1, 2)
    for key, label in METHODS.items():
        if errors := [max(abs(log[key]), 1e-4) for log in logs if key in log]:
            left.plot(errors, [label] * len(errors), "o", color="C0", alpha=0.35)
            left.plot(np.mean(errors), label, "|", color="black", markersize=18)
    left.set(xscale="log", xlabel="Absolute error; the bar is the mean", title="24 confounded logs")
    left.invert_yaxis()
    ratios = {name: table["rmse"]["headline"] / table["paper"] for name, table in tables.items()}
    names = sorted(ratios, key=lambda name: -ratios[name])
    right.barh(names, [ratios[name] for name in names])
    right.axvline(1, color="black", linewidth=1)
    right.set(xlabel="Our RMSE over the paper's best", title="The paper's protocol")
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "results"}):
        figure.savefig(Path(__file__).parents[1] / "docs/results.svg", metadata={"Date": None})


if __name__ == "__main__":
    main()
