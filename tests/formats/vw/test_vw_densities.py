"""`--cats_pdf` prediction files as targets."""

import subprocess
import sys

import numpy as np
import pytest

import streambope

LINE = "ca 1:0:0.5 | a\n"
PEAKED = "-10--7.5:0.01,-7.5--6.5:0.81,-6.5-1e1:0.01\n\n"


def drawn(pair, record, count=1000):
    targets = pair(LINE * count, record * count).targets("preds")
    return np.array([list(one) for one in targets]), np.array([[*t.values()] for t in targets])


def test_the_draws_have_the_densitys_distribution(pair):
    actions, chances = drawn(pair, PEAKED)
    assert actions.shape == (1000, 32)
    assert chances.sum(1) == pytest.approx(1)
    assert actions.min() >= -10 and actions.max() <= 10
    for cut, below in [(-9, 0.01), (-7.4, 0.106), (-7, 0.43), (0.3, 0.903)]:
        assert (chances * (actions < cut)).sum(1).mean() == pytest.approx(below, abs=0.002)


def test_more_pieces_than_draws_and_empty_pieces(pair):
    record = ",".join(f"{n}-{n + 1}:{0.02 * (n % 2)}" for n in range(100)) + "\n"
    actions, chances = drawn(pair, record, 200)
    assert (actions.astype(int) % 2 == 1).all()
    assert (chances * actions).sum(1).mean() == pytest.approx(50.5, abs=0.2)


def test_the_draws_do_not_depend_on_batches(pair, chunk):
    whole = drawn(pair, PEAKED, 40)
    chunk(100)
    assert np.array_equal(drawn(pair, PEAKED, 40), whole)


@pytest.mark.parametrize(
    "record", ["0-1:0.5", "0-1:2,1-2:-1", "0-1:0.5,0.5-1.5:0.5", "2-1:-1", "x"]
)
def test_what_is_no_density_is_a_bad_target(pair, record):
    log = pair(LINE * 3, f"0-2:0.5\n\n{record}\n\n0-2:0.5\n\n")
    assert (log.lines, log.skipped) == ([1, 3], {"bad_target": [2]})


def uniform_log(path, count):
    """Actions are uniform on 0 to 10, and cost (a - 5)² / 10."""
    actions = np.random.default_rng(0).uniform(0, 10, count).round(4)
    path.write_text("".join(f"ca {a}:{(a - 5) ** 2 / 10:.5f}:0.1 | x\n" for a in actions))
    return actions, (actions - 5) ** 2 / 10


def test_the_estimate_is_the_integral_of_the_cost(tmp_path):
    uniform_log(tmp_path / "log", 3000)
    (tmp_path / "pdf").write_text("0-7:0.02,7-9:0.42,9-10:0.02\n\n" * 3000)
    report = streambope.evaluate(tmp_path / "log", target_file=tmp_path / "pdf").to_dict()
    value = 0.02 * 250 / 30 + 0.4 * (64 - 8) / 30
    assert report["targets"]["pdf"]["value"] == pytest.approx(value, abs=0.04)


def test_vowpal_wabbits_own_file_gives_the_exact_weights_under_a_narrow_kernel(tmp_path):
    pytest.importorskip("vowpalwabbit")
    log, file = tmp_path / "log", tmp_path / "pdf"
    actions, costs = uniform_log(log, 2000)
    flags = "--quiet --cats_pdf 8 --bandwidth 1 --min_value 0 --max_value 10"
    # In this mode it may crash as it frees its memory, after the file is written.
    command = [sys.executable, "-m", "vowpalwabbit", *flags.split(), "-d", log, "-p", file]
    subprocess.run(command, check=False)
    densities = []
    for action, record in zip(actions, file.read_text().split(), strict=True):
        pieces = [piece.replace(":", "-", 1).split("-", 2) for piece in record.split(",")]
        densities.append(next(float(d) for _, right, d in pieces if action <= float(right)))
    report = streambope.evaluate(log, target_file=file, bandwidth=0.05).to_dict()
    found = report["targets"]["pdf"]["estimates"]["ips"]["value"]
    assert found == pytest.approx((costs * densities / 0.1).mean(), rel=0.08)
