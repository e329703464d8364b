"""What `compare` returns, and how it is printed."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Literal

from memsolve import _checks
from memsolve.cost._baseline import Baseline
from memsolve.cost._report import Cost, Estimate, with_unit
from memsolve.cost._verdict import Account, Ledger, Verdict, ratio
from memsolve.solvers import Solution


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """Model estimates of one problem, solved with the memory and without.

    Attributes
    ----------
    gain, time_gain : float
        The cheapest rival's energy over ours, and the fastest rival's time over ours, for `solves`
        right-hand sides and with all set-up on both sides. Below 1, the memory loses. They are 0
        if our solve failed, and NaN if only our solve converged.
    solves : int
        The number of right-hand sides that the gains are for.
    solution : Solution
        The mixed-precision solve.
    estimate : Estimate
        Its cost.
    rivals : tuple of Baseline
        Every digital method that was tried: `baselines` first, and `control` last.
    baselines : tuple of Baseline
        The plain Krylov method, and then the one with Jacobi's preconditioner. A failed CG stays
        in the list, and GMRES follows it.
    best : Baseline or None
        The one of `baselines` that converged with the least energy.
    control : Baseline
        The same solver, with the same scaling and outer method, and without the memory.
    omitted : tuple of (str, str)
        The rivals that could not be tried, each with the reason.
    tolerance : float
        The residual norm that all had to reach; for a block, the largest.
    """

    solution: Solution
    estimate: Estimate
    baselines: tuple[Baseline, ...]
    tolerance: float
    solves: int = 1
    control: Baseline | None = None
    omitted: tuple[tuple[str, str], ...] = ()
    _others: tuple[Baseline, ...] = ()
    #: By quantity and constant, the ledgers with that constant halved, and doubled.
    _varied: Mapping[str, Mapping[str, list[Ledger]]] = field(default_factory=dict)

    @property
    def gain(self) -> float:
        return ledger_of(self, "energy").gain(self.solves)

    @property
    def time_gain(self) -> float:
        return ledger_of(self, "time").gain(self.solves)

    @property
    def rivals(self) -> tuple[Baseline, ...]:
        return (*self.baselines, *self._others, *filter(None, [self.control]))

    @property
    def best(self) -> Baseline | None:
        converged = (baseline for baseline in self.baselines if baseline.converged)
        return min(converged, key=lambda baseline: baseline.energy, default=None)

    def verdict(
        self, quantity: Literal["energy", "time"] = "energy", *, solves: int | None = None
    ) -> Verdict:
        """Return the gain with its rival, its range and its sensitivity. Nothing is run again.

        Parameters
        ----------
        quantity : {"energy", "time"}
        solves : int, optional
            The number of right-hand sides, by default that given to `compare`.
        """
        _checks.choice("quantity", quantity, ("energy", "time"))
        count = self.solves if solves is None else _checks.integer("solves", solves, 1)
        ledger = ledger_of(self, quantity)
        gain, sensitivity = ledger.gain(count), []
        for name, ledgers in self._varied.get(quantity, {}).items() if 0 < gain < math.inf else ():
            halved, doubled = (varied.gain(count) for varied in ledgers)
            if not halved == gain == doubled:
                sensitivity.append((name, halved, doubled))
        sensitivity.sort(key=lambda row: -abs(row[1] - row[2]))
        parts = _parts_of(self, quantity, count)
        largest = max(parts, key=parts.__getitem__)
        return Verdict(
            quantity,
            count,
            gain,
            ledger.cheapest(count),
            largest,
            ratio(parts[largest], ledger.ours.total(count)),
            ledger.winning_solves(),
            tuple(sensitivity),
        )

    def __repr__(self) -> str:
        verdicts = [repr(self.verdict("energy")), repr(self.verdict("time"))]
        notes = (f"  Note: {note}" for note in self._notes())
        return "\n".join([*verdicts, "", *self._table(), *notes])

    def _table(self) -> Iterator[str]:
        mixed, columns, ledger = self.estimate, _columns_of(self), ledger_of(self, "energy")
        width = max(24, *(len(rival.name) + 4 for rival in self.rivals))

        def line(name: str, *cells: str) -> str:
            return (f"{name:<{width}}" + "".join(f"{cell:>10}" for cell in cells)).rstrip()

        def row(name: str, once: Cost, run: Estimate | Baseline, products: int, gain: str) -> str:
            energies = (with_unit(value, "J") for value in (once.energy, run.energy / columns))
            times = (with_unit(value, "s") for value in (once.time, run.time / columns))
            return line(f"  {name}", *energies, *times, f"{round(products / columns, 1):,g}", gain)

        yield line("", "energy:", "", "time:", "", "exact", "energy")
        yield line("", "set-up", "a solve", "set-up", "a solve", "products", "gain")
        once = Cost(mixed.programming_energy, mixed.programming_time)
        failure = "" if self.solution.converged else "failed"
        yield row("mixed precision", once, mixed, self.solution.digital_matvecs, failure)
        for rival in self.rivals:
            gain = "stopped" if rival.note else "failed"
            if rival.converged:
                alone = ledger._replace(theirs={rival.name: ledger.theirs[rival.name]})
                gain = f"{alone.gain(self.solves):.3g}"
            once = Cost(rival.setup_energy, rival.setup_time)
            yield row(rival.name, once, rival, rival.digital_matvecs, gain)

    def _notes(self) -> Iterator[str]:
        if self.control and self.control.energy_gain <= 1:
            yield "The memory saves no energy: the same solver needs no more without it."
        if not math.isnan(error := self.solution.product_error):
            yield f"The relative error of the memory's products was {error:.2g}."
        for rival in self.rivals:
            if not rival.converged:
                yield repr(rival)
            elif rival.note:
                yield f"{rival.name} was {rival.note}."
        for reason in dict.fromkeys(reason for _, reason in self.omitted):
            names = ", ".join(name for name, why in self.omitted if why == reason)
            yield f"Not tried: {names} ({reason})."
        yield from self.estimate.notes


def ledger_of(comparison: Comparison, quantity: str) -> Ledger:
    def account(run: Estimate | Baseline, once: str) -> Account:
        each = getattr(run, quantity) / _columns_of(comparison)
        return Account(getattr(run, f"{once}_{quantity}"), each)

    theirs = {rival.name: account(rival, "setup") for rival in comparison.rivals if rival.converged}
    ours = account(comparison.estimate, "programming")
    return Ledger(ours, comparison.solution.converged, theirs)


def _columns_of(comparison: Comparison) -> int:
    return len(comparison.solution.statuses)


def _parts_of(comparison: Comparison, quantity: str, solves: int) -> dict[str, float]:
    """Each part of our cost for that many right-hand sides, set-up included."""
    mixed, repeats = comparison.estimate, solves / _columns_of(comparison)
    solving = {name: repeats * getattr(cost, quantity) for name, cost in mixed.parts.items()}
    once = mixed.programming_parts.items()
    return solving | {f"{name} (set-up)": getattr(cost, quantity) for name, cost in once}
