"""All that the rivals must solve: one problem, or a sequence with a shift for each."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeAlias

from memsolve.cost._loads import Load, merged
from memsolve.cost._rivals.problem import Budget, Omission, Problem, Run, worst_residuals
from memsolve.cost._solvers import Request, SolverView

#: Yields its attempts on one problem, of which the last counts.
Method: TypeAlias = Callable[[Problem], Iterable[Run]]
#: A method is not run on a whole sequence if it must cost this many times the cheapest.
_RULED_OUT = 2


@dataclass(frozen=True, eq=False)
class Task:
    view: SolverView  # without the shifts of a sequence
    systems: Sequence[tuple[SolverView, Request]]
    is_sequence: bool
    budget: Budget

    def problems(self) -> Iterator[Problem]:
        return (Problem(view, request, self.budget) for view, request in self.systems)

    @property
    def sample(self) -> Problem:
        """The problem on which a method's settings are chosen."""
        return Problem(*self.systems[len(self.systems) // 2], self.budget)

    def run(self, method: Method, *, in_full: bool = False) -> Iterator[Run]:
        """Apply a method to each problem.

        The ends and the middle of a sequence come first. Unless the counts are wanted `in_full`,
        the rest is skipped if the cheapest of those three shows that the method cannot win.
        """
        if not self.is_sequence:
            yield from method(self.sample)
            return
        count, problems = len(self.systems), list(self.problems())
        first = dict.fromkeys([0, count // 2, count - 1])
        runs: list[Run] = []
        for index in first | dict.fromkeys(range(count)):
            if len(runs) == len(first) and not in_full:
                least = min(runs, key=lambda run: self.budget.energy(run._replace(setup=()), 1))
                bound = joined([*runs, *[least] * (count - len(runs))])
                if self.budget.is_spent(bound.solving, _RULED_OUT):
                    yield bound._replace(note="ruled out by its counts on three of the systems")
                    return
            *_, run = method(problems[index])
            runs.append(run)
            if not run.converged:
                break
        yield joined(runs)


Kind: TypeAlias = Callable[[Task], Iterable[Run | Omission]]


def for_each(method: Method) -> Kind:
    return lambda task: task.run(method)


def joined(runs: Sequence[Run]) -> Run:
    """Add up the runs of a sequence, in which factoring is part of each solve."""
    solving: list[Load] = [load for run in runs for load in (*run.factoring, *run.solving)]
    return Run(
        " or ".join(dict.fromkeys(run.name for run in runs)),
        all(run.converged for run in runs),
        worst_residuals([run.residuals for run in runs]),
        sum(run.products for run in runs),
        sum(run.vector_operations for run in runs),
        merged(solving),
        runs[0].setup,
        note=next((run.note for run in reversed(runs) if run.note), ""),
    )
