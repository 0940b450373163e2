import pytest

from streambope import report as data
from streambope.report import Interval

HOSTILE = [
    "<script>document.title='hit'</script>",
    "[bold red]x[/] :smile:",
    "\x1b[31mred\x1b]0;title\x07\x9b2J",
    r"$\frac{a$ & _b",
    '"><img src=x onerror=alert(1)>',
    "価格\u202e\nnext",
]


def around(value, margin):
    return Interval(value, value - margin, value + margin)


def build_target(base, lift, margin, verdict, features, segments):
    value = base + lift
    estimates = {
        name: around(value + shift * margin, margin)
        for name, shift in {"replay": 9, "ips": 0.2, "snis": 0, "dm": -0.4, "dr": 0.1}.items()
    }
    estimates["switch"] = data.SwitchEstimate(value, value - margin, value + margin, 16, 0.01)
    worst = [data.FeatureBalance(name, 0.5 / n, 0.02) for n, name in enumerate(features, 1)]
    whole = around(value, margin)
    part = data.Segment(
        5000, around(base, margin), *vars(whole).values(), around(lift, 2 * margin), 900, "ok"
    )
    notice = data.Notice("few_rows", f"Only 12 rows count, given {features[0]}.", verdict)
    return data.TargetReport(
        "snis",
        *vars(whole).values(),
        lift=around(lift, margin),
        verdict=verdict,
        estimates=estimates,
        diagnostics=data.Diagnostics(0.21, 18400, 1.002, 71, 0.43, 0.31, 0.01, 0, worst),
        warnings=[] if verdict == "ok" else [notice],
        segments=dict.fromkeys(segments, part) or None,
        curves=data.Curves(
            history=[
                (n * 20_000, around(value + margin / n, 3 * margin / n**0.5)) for n in range(1, 10)
            ],
            weights=[(0, 0, 150_000), *((2**n, 2 ** (n + 1), 4 ** (7 - n)) for n in range(7))],
            tau=[(tau, whole) for tau in (0, 4, 16, 64, float("inf"))],
            bandwidth=[(width, whole) for width in (0.25, 0.5, 1)],
        ),
    )


def build_report(
    lifts=None,
    base=0.412,
    margin=0.009,
    verdict="ok",
    features=("age", "device"),
    segments=(),
    reward="click",
    **fields,
):
    targets = {
        name: build_target(base, lift, margin, verdict, features, segments)
        for name, lift in (lifts or {"new_ranker": 0.043}).items()
    }
    defaults = {
        "final": True,
        "better": "higher",
        "confidence": 0.95,
        "interval": "fixed",
        "rows": data.Rows(200_000, 199_998, {"malformed": 2}),
        "columns": data.Columns(["action"], reward, list(features)),
        "action_type": "discrete",
        "weights": "balanced",
        "logged": around(base, margin / 4),
        "targets": targets,
        "warnings": [],
        "by": features[-1] if segments else None,
    }
    return data.Report(**defaults | fields)


@pytest.fixture
def make_report():
    return build_report


@pytest.fixture
def hostile_report():
    """Markup, escape codes and mathematics wherever a log can put a name."""
    lifts = dict.fromkeys(HOSTILE[:3], 0.04)
    return build_report(
        lifts, verdict="caution", features=HOSTILE, segments=HOSTILE, reward=HOSTILE[4]
    )


@pytest.fixture
def undefined_report():
    nothing = Interval()
    target = data.TargetReport(
        "snis", None, None, None, nothing, "unreliable", {"snis": nothing}, data.Diagnostics(), []
    )
    return build_report(targets={"new_ranker": target}, logged=nothing)
