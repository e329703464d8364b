"""`find_limit`. The oracles are hardware whose chance of working is known, and plain solves."""

import numpy as np
import pytest
from scipy.special import ndtr, ndtri

from memsolve import find_limit, gallery, solve
from memsolve._sweep.axis import Axis
from memsolve._sweep.limit import Limit
from memsolve._sweep.search import Search, round_count
from memsolve.crossbar import IdealMemory, JoshiDevice, PCMCrossbar

A, B = gallery.model_covariance(30), np.ones(30)
SMALL = [[2.0, 1.0], [1.0, 3.0]], [1.0, 2.0]


class Dead(IdealMemory):
    """Its products are NaN, so a solve falls back, and soon converges."""

    def _matvec(self, vector):
        return np.full(self.shape[0], np.nan)


def working_if(rule):
    return lambda value, rng: IdealMemory() if rule(value) else Dead()


def find(memory, **options):
    return find_limit(*SMALL, memory, **{"max_products": 50, "repeats": 5, "rng": 0} | options)


def search(chance, good, bad, seed):
    rng = np.random.default_rng(seed)
    axis = Axis(good, bad, isinstance(good, int))
    found = Search(axis, lambda value: list(rng.random(10) < chance(value)))
    found.run(round_count(10))
    return found.estimate()


@pytest.mark.parametrize(
    ("good", "bad"), [(1.0, 10.0), (0.0, 1e3), (1e-4, 1e5), (50.0, 0.0), (-1e3, -0.1)]
)
def test_the_limit_is_where_nine_in_ten_pass(good, bad):
    truth, slope = np.copysign(3, good + bad), 8 * np.sign(abs(bad) - abs(good))

    def chance(value):
        return ndtr(ndtri(0.9) - slope * np.log(max(value / truth, 1e-99)))

    results = [search(chance, good, bad, seed) for seed in range(4)]
    assert [limit for limit, _ in results] == pytest.approx([truth] * 4, rel=0.1)
    assert all(low <= limit <= high and high - low < 1 for limit, (low, high) in results)
    assert sum(low <= truth <= high for _, (low, high) in results) >= 2


def test_an_integer_that_mostly_works_is_not_good_enough():
    chances = {6: 0.99, 5: 0.7, 4: 0.1}
    for seed in range(4):
        assert search(lambda bits: chances.get(bits, bits > 6), 16, 1, seed)[0] == 6


def test_a_limit_of_programming_error_holds_on_fresh_seeds():
    def chip(scale, rng):
        return PCMCrossbar(JoshiDevice(programming_scale=scale), readout="parallel", rng=rng)

    def share(scale):
        solutions = [solve(A, B, memory=chip(scale, seed), rtol=1e-6) for seed in range(40)]
        return np.mean([not s.fallback and s.digital_matvecs <= 9 for s in solutions])

    found = find_limit(A, B, chip, good=0, bad=100, max_products=9, rtol=1e-6, rng=0)
    assert share(0.85 * found.limit) >= 0.9
    assert share(1.4 * found.limit) <= 0.5
    runs = found.runs
    passed = runs.converged & ~runs.fallback & (runs.digital_matvecs <= 9)
    assert runs.solved.tolist() == passed.tolist()
    assert runs.digital_matvecs.max() <= 9 + 3
    assert runs.residual_norm[runs.solved].is_unique  # each has a seed of its own


@pytest.mark.parametrize(("good", "bad"), [(0, 10), (-4.0, 7.0)])
def test_a_fallback_is_a_failure_and_a_step_is_found_from_its_good_side(good, bad):
    found = find(working_if(lambda value: value <= 2.6), good=good, bad=bad)
    assert 2.59 < found.limit <= 2.6
    assert found.runs.converged.all()
    assert f"{found.limit:.4g}" in repr(found)


def test_a_setting_that_refuses_fractions_gets_integers():
    def bits(value, rng):
        PCMCrossbar(adc_bits=value)
        return IdealMemory() if value >= 5 else Dead()

    found = find(bits, good=16, bad=2)
    assert (type(found.limit), found.limit, found.interval) == (int, 5, (5, 5))
    assert found.runs.value.dtype.kind == "i"
    assert find(working_if(lambda v: v <= 300.5), good=0, bad=4096, integer=True).limit == 300


def test_ends_that_are_the_wrong_way_are_named():
    memory = working_if(lambda value: value < 1)
    with pytest.raises(ValueError, match=r"good=2 fails: 0 of 5 runs.*5 fell back"):
        find(memory, good=2.0, bad=0.0)
    with pytest.raises(ValueError, match=r"bad=0.5 passes: 40 of 40 runs"):
        find(memory, good=0.0, bad=0.5)
    with pytest.raises(ValueError, match=r"good=0 fails.*went over max_products"):
        find(memory, good=0.0, bad=2.0, max_products=1)


def test_a_run_that_raises_stops_the_search():
    with pytest.raises(RuntimeError, match=r"value 2.0 .*ZeroDivisionError") as caught:
        find(working_if(lambda value: 1 / (2 - value)), good=0.0, bad=2.0)
    assert "1 / (2 - value)" in caught.value.__notes__[0]


def test_the_budget_stops_a_block_of_systems():
    def chip(scale, rng):
        return PCMCrossbar(JoshiDevice(programming_scale=scale), readout="parallel", rng=rng)

    options = {"good": 0.0, "bad": 100.0, "max_products": 15, "repeats": 2, "fallback": False}
    runs = find_limit(A, np.eye(30, 3), chip, rtol=1e-3, rng=0, **options).runs
    assert set(runs.status[runs.value == 100]) == {"over_budget"}
    assert runs.digital_matvecs.max() <= 15 + 2 * 3


def test_an_interrupt_returns_a_wider_interval(capsys):
    calls = []

    def impatient(value):
        calls.append(value)
        if len(calls) > 60:
            raise KeyboardInterrupt
        return value < 1

    with pytest.warns(RuntimeWarning, match="rests on 60 runs"):
        found = find(working_if(impatient), good=0.1, bad=7.0, progress=True)
    assert found.interval[0] <= found.limit < 1
    assert "60/60" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"bad": 0}, ValueError, "must differ"),
        ({"bad": np.inf}, ValueError, "bad must be finite"),
        ({"good": None}, TypeError, "good must be a real number"),
        ({"bad": 1.5, "integer": True}, ValueError, "whole numbers"),
        ({"max_products": 0}, ValueError, "max_products"),
        ({"repeats": 0}, ValueError, "repeats"),
        ({"repeat": 3}, TypeError, "find_limit has no option 'repeat'. Did you mean 'repeats'"),
        ({"memory": PCMCrossbar}, TypeError, "lambda value, rng"),
        ({"memory": PCMCrossbar()}, TypeError, "lambda value, rng"),
        ({"memory": lambda value: None}, TypeError, r"memory\(value, rng\)"),
        ({"memory": lambda value, rng: None}, RuntimeError, "must return a ComputationalMemory"),
    ],
)
def test_bad_arguments(options, error, message):
    with pytest.raises(error, match=message):
        find(**{"memory": working_if(bool), "good": 0, "bad": 1} | options)


@pytest.mark.parametrize("name", ["limit", "max_products", "runs", "good"])
def test_a_result_cannot_be_changed(name):
    found = Limit(2.0, (1.0, 3.0), 10, [])
    with pytest.raises(AttributeError, match=name):
        setattr(found, name, 1)
