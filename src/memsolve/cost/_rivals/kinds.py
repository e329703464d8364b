"""Running every rival once."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from memsolve._threads import single_threaded_blas
from memsolve.cost._host import Host
from memsolve.cost._rivals import direct, krylov, least_squares, own_method, shifts, stand_ins
from memsolve.cost._rivals.low_rank import low_rank_cg
from memsolve.cost._rivals.lsqr import both_lsqr
from memsolve.cost._rivals.multi_shift import multi_shift
from memsolve.cost._rivals.multigrid import multigrid
from memsolve.cost._rivals.problem import Budget, Omission, Run, UnavailableError
from memsolve.cost._rivals.rounded_copy import rounded_copies
from memsolve.cost._rivals.task import Kind, Task, for_each
from memsolve.cost._solvers import Request, SolverView

#: Projections are searched up to this many unknowns.
LARGEST_SIZE = 10**6
_BASELINES, _CONTROL = "Krylov methods", "control"
#: By the name under which each is reported if it cannot be tried. The likely winners run first,
#: so that slow ones can be stopped.
_SEQUENCE_KINDS: Mapping[str, Kind] = {
    "multi-shift CG": multi_shift,
    "eigendecomposition": shifts.reduction,
    "old factorisation": shifts.old_factorisation,
}
_SQUARE_KINDS: Mapping[str, Kind] = {
    "sparse factorisation": for_each(direct.sparse_direct),
    "band factorisation": for_each(direct.band_direct),
    "dense factorisation": direct.dense_direct,
    "factorised stand-in": stand_ins.factorised_stand_in,
    "multigrid": for_each(multigrid),
    "incomplete LU": for_each(krylov.incomplete_lu),
    "low-rank CG": low_rank_cg,
    "M on the host": stand_ins.preconditioner_on_the_host,
    _BASELINES: krylov.plain_and_jacobi,
    _CONTROL: own_method.control,
    "stand-in on the host": own_method.stand_in_on_the_host,
    "rounded copy on the host": rounded_copies,
}
_LEAST_SQUARES_KINDS: Mapping[str, Kind] = {
    "direct method": least_squares.direct,
    _BASELINES: both_lsqr,
    _CONTROL: own_method.control,
    "rounded copy on the host": rounded_copies,
}


@dataclass(frozen=True, eq=False)
class RivalCounts:
    """The counts of all rivals on one task. They are small, and can be pickled."""

    baselines: tuple[Run, ...]
    others: tuple[Run, ...]
    control: Run
    omissions: tuple[Omission, ...]
    #: The right-hand sides that each run solved, where a whole sequence counts as one.
    columns: int


def count_rivals(
    view: SolverView,
    systems: Sequence[tuple[SolverView, Request]],
    host: Host,
    *,
    is_sequence: bool = False,
) -> RivalCounts:
    """Run them all. The host only guides their settings, and tells when one is hopeless."""
    columns = 1 if is_sequence else len(systems[0][1].b)
    largest = LARGEST_SIZE / view.shape[1]
    budget = Budget(host, (1.0, largest) if view.layout.growth == 2 else (1.0,), columns)
    unwatched = [(each, replace(request, callback=None)) for each, request in systems]
    task = Task(view, unwatched, is_sequence, budget)
    kinds = _LEAST_SQUARES_KINDS if view.is_least_squares else _SQUARE_KINDS
    runs: dict[str, list[Run]] = {_BASELINES: [], _CONTROL: [], "others": []}
    omissions: list[Omission] = []
    with single_threaded_blas(), np.errstate(all="ignore"):
        for name, kind in {**(_SEQUENCE_KINDS if is_sequence else {}), **kinds}.items():
            for outcome in _outcomes(name, kind, task):
                if isinstance(outcome, Omission):
                    omissions.append(outcome)
                else:
                    runs.get(name, runs["others"]).append(outcome)
                    budget.learn(outcome)
    baselines, [control], others = runs.values()
    return RivalCounts(tuple(baselines), tuple(others), control, tuple(omissions), columns)


def _outcomes(name: str, kind: Kind, task: Task) -> Iterator[Run | Omission]:
    try:
        yield from kind(task)
    except UnavailableError as error:
        yield Omission(name, str(error))
    except MemoryError:
        yield Omission(name, "too large for this computer's memory")
