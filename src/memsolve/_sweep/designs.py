"""`sweep`, in which each run builds, uses and prices one design."""

from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from memsolve import _checks, cost
from memsolve._checks import Seed
from memsolve._extras import require
from memsolve._progress import progress_bar
from memsolve._sweep.executors import check_executor, open_runner
from memsolve._sweep.grid import Factory, Point, choose_factory, expand, private_copy
from memsolve._sweep.problem import ProblemSpec, check_problem
from memsolve._sweep.study import Outcome, Study, announce_interrupt, outcome_of
from memsolve._sweep.table import COST_COLUMNS, grid_keys, outcome_columns, tabulate
from memsolve.cost.internal import Rivals, run_rivals
from memsolve.crossbar import PCMCrossbar
from memsolve.solvers.internal import is_operator, state_of

if TYPE_CHECKING:
    import pandas
    from distributed import Client


def sweep(
    A: Any,
    b: ArrayLike,
    grid: Mapping[str, Iterable[Any]] | Iterable[Mapping[str, Any]],
    *,
    memory: Factory = PCMCrossbar,
    repeats: int = 1,
    executor: "Executor | Client | None" = None,
    hardware: cost.Hardware | None = None,
    operator_entries: int | None = None,
    solves: int | None = None,
    progress: bool = False,
    rng: Seed = None,
    **solve_options: Any,
) -> "pandas.DataFrame":
    """Solve Ax = b on each design of a grid, and tabulate the outcomes and their costs.

    The hardware solved a run only if it is ``converged & ~fallback``: after a fallback, the
    answer was found digitally. A run that raises becomes a row with its `error`. After Ctrl-C
    the finished rows are returned, with a warning and ``attrs["interrupted"]`` set.

    Parameters
    ----------
    A, b
        The system, as for `solve`. If `A` is not square, or `damp` is given, as for `lstsq`.
    grid : dict of lists, or list of dicts
        Every combination of the lists, or the given points. If `memory` is `PCMCrossbar` or
        `Tile`, a key is one of its arguments, a field of its device, ``slices`` or ``tile_shape``.
    memory : callable
        Called as ``memory(**point, rng=generator)`` to make the memory of each run. It gets
        its own copy of any array in the point.
    repeats : int
        Runs of each point, each with noise of its own. A sweep has at most a million runs.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        Takes the runs, each on one thread, and is left open. By default they take turns here.
    hardware, operator_entries : optional
        As in `memsolve.cost.estimate`. An operator without `operator_entries` gets no costs.
    solves : int, optional
        Add the column ``gain``, as `memsolve.cost.compare` gives it for this many right-hand
        sides. The digital rivals run once, in this process.
    progress : bool
        Show a progress bar.
    rng : int or numpy.random.Generator, optional
        One seed gives the same table on any executor.
    **solve_options
        Options of `solve` or `lstsq`, such as `rtol` and `band`, for all runs. Each run programs
        a copy of `outer_memory`, with noise of its own.

    Returns
    -------
    pandas.DataFrame
        A row for each run: the grid's keys and ``repeat``; ``converged``, ``fallback``,
        ``status``, ``refinements``, ``digital_matvecs``, ``analog_matvecs`` and
        ``residual_norm`` of its `Solution`; ``device_count``; the model estimates ``energy``,
        ``time``, ``programming_energy`` and ``programming_time``, in J and s; ``error``; the
        solution's ``product_error``; with `solves`, ``gain``; and with `outer_memory`,
        ``outer_matvecs``.

    Examples
    --------
    >>> import numpy as np
    >>> from memsolve import gallery
    >>> A, b = gallery.model_covariance(50), np.ones(50)
    >>> table = sweep(A, b, {"devices_per_element": [1, 4], "read_noise": [0.02]}, rng=0)
    >>> table[["devices_per_element", "read_noise", "converged", "fallback", "device_count"]]
       devices_per_element  read_noise  converged  fallback  device_count
    0                    1        0.02       True     False          2450
    1                    4        0.02       True     False          9800
    """
    pd = require("pandas", extra="sweep")
    repeats = _checks.integer("repeats", repeats, 1)
    points = expand(grid, repeats)
    factory = choose_factory(memory, points)
    dtypes = outcome_columns(
        has_gain=solves is not None, has_outer=solve_options.get("outer_memory") is not None
    )
    keys = grid_keys(points, dtypes)
    check_executor(executor)
    progress = _checks.flag("progress", progress)
    if not isinstance(hardware, cost.Hardware | None):
        raise TypeError(f"hardware must be a memsolve.cost.Hardware, not {hardware!r}")
    problem = check_problem(A, b, solve_options, sweep)
    if operator_entries is not None:
        if not is_operator(A):
            raise ValueError("operator_entries is for an operator; a matrix's entries are counted")
        operator_entries = _checks.integer("operator_entries", operator_entries, 1)
    entropy = int(_checks.generator(rng).integers(2**63))
    rivals = None
    if solves is not None:
        solves = _checks.integer("solves", solves, 1)
        rivals = _run_rivals(problem, hardware, operator_entries)
    study = DesignStudy(
        problem, entropy, factory, points, repeats, hardware, operator_entries, rivals, solves or 1
    )

    total = len(points) * repeats
    outcomes: dict[int, Outcome] = {}

    def record(number: int, outcome: Outcome) -> None:
        outcomes[number] = outcome
        bar.update()

    try:
        with (
            progress_bar(progress, "sweeping", total=total, unit=" runs") as bar,
            open_runner(study, executor, record) as run,
        ):
            run(range(total))
    except KeyboardInterrupt:
        finished = f"{len(outcomes)} of {total} runs that finished"
        announce_interrupt(f"The sweep was interrupted, and returns the {finished}")
    table = tabulate(pd, keys, dtypes, points, repeats, outcomes)
    table.attrs["interrupted"] = len(outcomes) < total
    return table


@dataclass(frozen=True, eq=False, repr=False)
class DesignStudy(Study):
    """Runs are numbered through the repeats of the first point, then of the second, and so on."""

    factory: Factory
    points: list[Point]
    repeats: int
    hardware: cost.Hardware | None
    operator_entries: int | None
    #: With these, each run gets its gain for that many right-hand sides.
    rivals: Rivals | None
    solves: int

    def _solve(self, run: int) -> Outcome:
        place, repeat = divmod(run, self.repeats)
        settings = private_copy(self.points[place])
        memory = self.factory(**settings, rng=self._generator(place, repeat))
        solver = self.problem.solver(memory, self._generator(place, repeat, 0))
        # Unlike solve, this does not warn, and warnings cannot be silenced for one thread alone.
        solution = state_of(solver).run(self.problem.request)
        memories = [each for each in (memory, solver.outer_memory) if each is not None]
        devices = sum(each.describe().devices for each in memories)
        outcome = outcome_of(solution) | {"device_count": devices}
        if is_operator(self.problem.A) and self.operator_entries is None:
            return outcome  # its products have no known price
        entries = self.operator_entries
        estimate = cost.estimate(solver, solution, self.hardware, operator_entries=entries)
        if self.rivals:
            outcome["gain"] = self.rivals.gain(estimate, solution, self.solves)
        return outcome | {name: getattr(estimate, name) for name in COST_COLUMNS}


def _run_rivals(
    problem: ProblemSpec, hardware: cost.Hardware | None, entries: int | None
) -> Rivals:
    """No rival uses the memory, so one run of each serves the whole sweep."""
    if not len(problem.request.b):
        raise ValueError("b has no column to compare on; give it one, or leave out solves")
    host = hardware.host if hardware else cost.CPU
    return run_rivals(problem.digital_solver(), problem.request, host, entries)
