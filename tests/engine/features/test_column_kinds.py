"""A confounder is adjusted for, however its column is written."""

import numpy as np
import pyarrow as pa
import pytest
from pytest import approx

ROWS = 4000


@pytest.fixture
def check(result):
    """Where `high` holds, rewards are 1 higher and the logger mostly takes action 1, worth 0.2."""

    def adjusted(high, context, **options):
        random = np.random.default_rng(1)
        action = (random.random(ROWS) < np.where(high, 0.8, 0.2)) * 1
        reward = high + 0.2 * action + random.normal(0, 0.3, ROWS)
        found = result(
            pa.table(context | {"action": action, "reward": reward}), always=1, **options
        )
        truth = high.mean() + 0.2
        assert found.estimates["replay"].value > truth + 0.25
        assert found.value == approx(truth, abs=0.04)
        assert found.low < truth < found.high < found.low + (0.3 if "cluster" in options else 0.2)
        return found

    return adjusted


def stamps(seconds):
    return pa.array(seconds, pa.timestamp("s"))


TIMES = {
    "seconds": lambda seconds: seconds,
    "milliseconds": lambda seconds: seconds * 1000 + 123,
    "nanoseconds": lambda seconds: seconds * 10**9,
    "fractions": lambda seconds: seconds + 0.25,
    "typed": stamps,
    "iso": lambda seconds: np.char.add(seconds.astype("datetime64[s]").astype(str), "Z"),
    "spaced": lambda seconds: stamps(seconds).cast(pa.string()),
}


@pytest.mark.parametrize("form", TIMES)
def test_the_hour_of_a_time(check, form):
    seconds = 1_700_000_000 + np.sort(np.random.default_rng(0).integers(400 * 86_400, size=ROWS))
    check(seconds // 3600 % 6 < 3, {"at": TIMES[form](seconds)})


def test_the_weekday_of_a_date(check):
    days = 18_000 + np.random.default_rng(0).integers(2000, size=ROWS)
    check(days % 7 < 3, {"day": days.astype("datetime64[D]").astype(str)})


@pytest.mark.parametrize(
    ("spell", "options"),
    [
        (lambda shop: shop, {}),
        (lambda shop: 2**52 + shop, {}),
        (lambda shop: 2**62 + shop, {}),
        (lambda shop: np.char.add("s", shop.astype(str)), {}),
        (lambda shop: shop + 0.5, {"categorical": "shop"}),
    ],
    ids=["whole", "long", "past float64", "text", "declared"],
)
def test_an_id(check, spell, options):
    random = np.random.default_rng(0)
    shop = random.integers(100, size=ROWS)
    check(random.permutation(100)[shop] < 50, {"shop": spell(shop)}, **options)


def test_a_skewed_number(check):
    spend = np.random.default_rng(0).lognormal(0, 4, ROWS)
    check(spend > 1, {"spend": spend})


def test_crossed_categories(check):
    random = np.random.default_rng(0)
    region, device = random.integers(10, size=ROWS), random.integers(4, size=ROWS)
    letters = np.array(list("abcdefghij"))
    check((region + device) % 2 == 0, {"region": letters[region], "device": letters[device]})


def test_a_cluster(check):
    shop = np.random.default_rng(0).integers(100, size=ROWS)
    found = check(shop % 2 == 0, {"shop": shop}, cluster="shop")
    assert found.lift.low < 0.1 < found.lift.high


def test_missing_numbers_are_counted(world, report, codes):
    log = world(400)
    log.columns["other"][::8] = np.nan
    assert codes(report(log.columns))["missing_values"].startswith("50 numbers")
    assert "missing_values" not in codes(report(world(400).columns))
