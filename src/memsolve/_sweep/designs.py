"""One run of a sweep: a design is built, used and priced."""

from dataclasses import dataclass

from memsolve import cost
from memsolve._sweep.grid import Factory, Point, private_copy
from memsolve._sweep.study import Outcome, Study, outcome_of
from memsolve.cost.internal import Rivals
from memsolve.solvers.internal import engine_of, is_operator

COST_COLUMNS = ("energy", "time", "programming_energy", "programming_time")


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

    @property
    def run_count(self) -> int:
        return len(self.points) * self.repeats

    def _solve(self, run: int) -> Outcome:
        place, repeat = divmod(run, self.repeats)
        settings = private_copy(self.points[place])
        solver = self.problem.solver(self.factory(**settings, rng=self._generator(place, repeat)))
        # Unlike solve, this does not warn, and warnings cannot be silenced for one thread alone.
        solution = engine_of(solver).run(self.problem.request)
        outcome = outcome_of(solution) | {"device_count": solver.memory.describe().devices}
        if is_operator(self.problem.A) and self.operator_entries is None:
            return outcome  # its products have no known price
        entries = self.operator_entries
        estimate = cost.estimate(solver, solution, self.hardware, operator_entries=entries)
        if self.rivals:
            outcome["gain"] = self.rivals.gain(estimate, solution, self.solves)
        return outcome | {name: getattr(estimate, name) for name in COST_COLUMNS}
