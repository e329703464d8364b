"""`find_limit`, and what it returns."""

import inspect
import math
from collections import Counter
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from memsolve import _checks
from memsolve._checks import Seed
from memsolve._display import Summarised
from memsolve._extras import require
from memsolve._progress import progress_bar
from memsolve._sweep.axis import Axis
from memsolve._sweep.executors import Runner, check_executor, open_runner
from memsolve._sweep.problem import check_problem
from memsolve._sweep.search import EndError, Search, round_count
from memsolve._sweep.study import Outcome, announce_interrupt, check_run_count
from memsolve._sweep.table import tabulate_trials
from memsolve._sweep.trials import OVER_BUDGET, LimitStudy, Trial
from memsolve.crossbar import ComputationalMemory

if TYPE_CHECKING:
    import pandas
    from distributed import Client


@dataclass(frozen=True, eq=False, repr=False)
class Limit(Summarised):
    """What `find_limit` found.

    Attributes
    ----------
    limit : float or int
        The worst value at which nine seeds in ten solve the system within the budget.
    interval : tuple
        The lowest and the highest value that the limit may have, with 90% probability.
    max_products : int
        The budget of exact products.
    """

    limit: float
    interval: tuple[float, float]
    max_products: int
    _outcomes: list[Outcome] = field(repr=False)

    @cached_property
    def runs(self) -> "pandas.DataFrame":
        """A row for each run, in the order of the search. It needs the ``sweep`` extra.

        The columns are ``value``, ``solved``, and those of a `sweep` that come from a `Solution`.
        """
        return tabulate_trials(require("pandas", extra="sweep"), self._outcomes)

    def _summary(self) -> tuple[str, dict[str, str]]:
        low, high = map(_text, self.interval)
        values = {outcome["value"] for outcome in self._outcomes}
        return f"Limit of {_text(self.limit)}", {
            "meaning": f"nine seeds in ten solve within {self.max_products:,} exact products",
            "interval": f"{low} to {high}, with 90% probability",
            "runs": f"{len(self._outcomes):,}, at {len(values):,} values",
        }


def find_limit(
    A: Any,
    b: ArrayLike,
    memory: Callable[[Any, np.random.Generator], ComputationalMemory],
    *,
    good: float,
    bad: float,
    max_products: int,
    repeats: int = 10,
    integer: bool | None = None,
    executor: "Executor | Client | None" = None,
    progress: bool = False,
    rng: Seed = None,
    **solve_options: Any,
) -> Limit:
    """Find the worst value of one setting at which nine seeds in ten still solve Ax = b.

    A run is solved if it converges within `max_products` exact products and without a fallback.
    The search narrows in on the limit, and fits a falling curve to all its runs. It assumes that
    the hardware only gets worse from `good` to `bad`. After Ctrl-C it warns, and returns the
    estimate that it has reached.

    Parameters
    ----------
    A, b
        The system, as for `solve`. If `A` is not square, or `damp` is given, as for `lstsq`.
    memory : callable
        Called as ``memory(value, rng)`` to make the memory of each run.
    good, bad : float
        A value that is good enough, and one that is not. Either may be the larger, or zero.
    max_products : int
        The most exact products of a run, as in ``Solution.digital_matvecs``: for all columns of
        `b` together. A run stops once it is over this budget. Products on an `outer_memory` are
        not exact, and do not count: limit those with `maxiter`.
    repeats : int
        Runs in each round of the search, all at one value and each with a seed of its own. There
        are about 18 rounds. Four times the runs halve the uncertainty.
    integer : bool, optional
        Whether the setting takes only whole numbers, as bits do. By default it is taken to if
        `good` and `bad` are integers and `memory` raises for a fraction between them.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        Takes the runs of a round, as in `sweep`.
    progress : bool
        Show a progress bar.
    rng : int or numpy.random.Generator, optional
        One seed gives the same result on any executor.
    **solve_options
        Options of `solve` or `lstsq`, such as `rtol` and `band`, for all runs.

    Returns
    -------
    Limit

    Raises
    ------
    ValueError
        If `good` is not good enough, or `bad` is.
    RuntimeError
        If a run raises or loses its worker, which says nothing about the hardware.

    Examples
    --------
    >>> from memsolve import crossbar, gallery
    >>> def chip(bits, rng):
    ...     return crossbar.PCMCrossbar(readout="parallel", adc_bits=bits, rng=rng)
    >>> A, b = gallery.model_covariance(30), np.ones(30)
    >>> found = find_limit(A, b, chip, good=12, bad=2, max_products=12, rng=0)
    >>> 2 < found.limit < 12
    True
    """
    _check_factory(memory)
    for name, end in [("good", good), ("bad", bad)]:
        _checks.number(name, end, -math.inf)
    if good == bad:
        raise ValueError(f"good and bad must differ, but both are {good}")
    if integer is None and not (isinstance(good, Integral) and isinstance(bad, Integral)):
        integer = False
    if integer is not None and _checks.flag("integer", integer) and (good % 1 or bad % 1):
        raise ValueError(f"integer=True needs whole numbers, but good={good} and bad={bad}")
    max_products = _checks.integer("max_products", max_products, 1)
    repeats = _checks.integer("repeats", repeats, 1)
    total = round_count(repeats) * repeats
    check_run_count(total, f"repeats={repeats:,} makes about {total:,} runs")
    check_executor(executor)
    progress = _checks.flag("progress", progress)
    problem = check_problem(A, b, solve_options, find_limit)
    study = LimitStudy(problem, int(_checks.generator(rng).integers(2**63)), memory, max_products)

    with progress_bar(progress, "finding the limit", total=total, unit=" runs") as bar:
        rounds = _Rounds(repeats, bar)
        with open_runner(study, executor, rounds.record) as run:
            if integer is None:
                integer = rounds.refuses(run, (int(good) + int(bad)) // 2 + 0.5)
            kind = int if integer else float
            search = Search(Axis(kind(good), kind(bad), integer), lambda v: rounds.attempt(run, v))
            try:
                search.run(round_count(repeats))
            except EndError as error:
                raise ValueError(_explain(error.value, search.axis, rounds.outcomes)) from None
            except KeyboardInterrupt:
                if not search.has_checked_ends:
                    raise
                count = len(rounds.outcomes)
                announce_interrupt(
                    f"find_limit was interrupted, and its limit rests on {count} runs"
                )
        bar.total = len(rounds.outcomes)
    return Limit(*search.estimate(), max_products, rounds.outcomes)


class _Rounds:
    """Does rounds of runs, and keeps their outcomes in an order that no executor changes."""

    def __init__(self, repeats: int, bar: Any) -> None:
        self._repeats, self._bar = repeats, bar
        self._arrived: dict[Trial, Outcome] = {}
        self.outcomes: list[Outcome] = []

    def record(self, trial: Trial, outcome: Outcome) -> None:
        self._arrived[trial] = outcome
        self._bar.update(0 if trial.is_probe else 1)

    def refuses(self, run: Runner, value: float) -> bool:
        run([probe := Trial(0, value, is_probe=True)])
        return "error" in self._arrived.pop(probe)

    def attempt(self, run: Runner, value: float) -> list[bool]:
        trials = [Trial(len(self.outcomes) + k, value) for k in range(self._repeats)]
        self._bar.set_postfix_str(f"trying {_text(value)}", refresh=False)
        if total := getattr(self._bar, "total", None):
            self._bar.total = max(total, trials[-1].number + 1)
        run(trials)
        outcomes = [self._arrived.pop(trial) | {"value": value} for trial in trials]
        for outcome in outcomes:
            if "error" in outcome:
                error = RuntimeError(
                    f"a run at the value {value!r} ended in an error, which says nothing about "
                    f"the hardware, so the search has stopped. {outcome['error']}"
                )
                error.add_note(f"\nIn the run:\n{outcome['traceback']}")
                raise error
        self.outcomes += outcomes
        return [bool(outcome["solved"]) for outcome in outcomes]


def _check_factory(memory: Any) -> None:
    example = "lambda value, rng: PCMCrossbar(PCMDevice(read_noise=value), rng=rng)"
    is_memory_class = isinstance(memory, type) and memory.__module__.startswith("memsolve.")
    if is_memory_class or not callable(memory):
        raise TypeError(
            f"memory must make a memory from a value of the setting, as in {example}, but it "
            f"is {memory!r}"
        )
    try:
        inspect.signature(memory).bind(None, None)
    except ValueError:  # compiled code need not have a signature
        pass
    except TypeError as error:
        raise TypeError(f"find_limit calls memory(value, rng), which fails: {error}") from None


def _explain(value: float, axis: Axis, outcomes: list[Outcome]) -> str:
    runs = [outcome for outcome in outcomes if outcome["value"] == value]
    tally = f"{sum(run['solved'] for run in runs)} of {len(runs)} runs were solved"
    if value == axis.bad:
        products = max(run["digital_matvecs"] for run in runs if run["solved"])
        return (
            f"bad={value:g} passes: {tally}, with at most {products} exact products. The limit "
            "lies beyond it, if there is one. Choose a worse value for bad, or lower max_products"
        )
    causes = Counter(_cause(run) for run in runs if not run["solved"])
    listed = ", ".join(f"{count} {cause}" for cause, count in causes.most_common())
    return (
        f"good={value:g} fails: {tally}, and nine in ten must be ({listed}). Choose a better "
        "value for good, improve the other settings of the memory, or raise max_products"
    )


def _cause(run: Outcome) -> str:
    if run["fallback"]:
        return "fell back to digital"
    if run["converged"] or run["status"] == OVER_BUDGET:
        return "went over max_products"
    return f"ended as {run['status']}"


def _text(value: float) -> str:
    return f"{value:,}" if isinstance(value, int) else f"{value:.4g}"
