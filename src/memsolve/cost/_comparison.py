"""What `compare` returns."""

import math
import sys
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

from memsolve import _checks
from memsolve._extras import require
from memsolve.cost._baseline import Baseline, priced
from memsolve.cost._counts import SolveCounts
from memsolve.cost._hardware import Hardware
from memsolve.cost._json import plain
from memsolve.cost._report import Estimate, as_note, footprint, table
from memsolve.cost._rivals.kinds import LARGEST_SIZE, RivalCounts
from memsolve.cost._verdict import (
    Account,
    Ledger,
    Scope,
    Verdict,
    outcome,
    ratio,
    variations,
    winning_sizes,
)
from memsolve.solvers import Solution

if TYPE_CHECKING:
    import pandas

_SMALLEST_SIZE, _LARGEST_PROJECTION = 100, 10**9
OURS = "mixed precision"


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
        The number of right-hand sides, or of sequences of shifts, that the gains are for.
    solution : Solution
        The mixed-precision solve, with a column for each shift.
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
        The rivals that were not tried, each with the reason.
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
    #: What was priced, and the projected size over the real one.
    _counts: "Counts | None" = None
    _scale: float = 1.0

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
        """Return the gain with its rival, its ranges and its sensitivity. Nothing is run again.

        Parameters
        ----------
        quantity : {"energy", "time"}
        solves : int, optional
            By default that given to `compare`.
        """
        _checks.choice("quantity", quantity, ("energy", "time"))
        count = self.solves if solves is None else _checks.integer("solves", solves, 1)
        ledger, mixed = ledger_of(self, quantity), self.estimate
        gain, repeats = ledger.gain(count), count / self._columns
        parts = {name: repeats * getattr(cost, quantity) for name, cost in mixed.parts.items()}
        for name, cost in mixed.programming_parts.items():
            parts[f"{name} (set-up)"] = getattr(cost, quantity)
        largest = max(parts, key=parts.__getitem__)
        is_finite = 0 < gain < math.inf
        return Verdict(
            quantity,
            count,
            gain,
            ledger.cheapest(count),
            largest,
            ratio(parts[largest], ledger.ours.total(count)),
            ledger.winning_solves(),
            self._sensitivity(quantity, count, gain) if is_finite else (),
            self._winning_sizes(quantity, count) if is_finite else None,
            self._scope,
        )

    def projected(self, n: int) -> "Comparison":
        """Price the same counts for a dense matrix with `n` unknowns. Nothing is run again.

        Every method is taken to need as many steps as it did here, which holds while the spectrum
        keeps its shape. It does not hold where the condition number grows with n. The matrix goes
        on more tiles of the same size, and a least-squares matrix keeps its proportions.

        Examples
        --------
        >>> import numpy as np
        >>> from memsolve import Solver, cost, gallery
        >>> small = cost.compare(Solver(gallery.model_covariance(100), rng=0), np.ones(100))
        >>> small.estimate.arrays, small.projected(10_000).estimate.arrays
        (1, 378)
        """
        n = _checks.integer("n", n, 1, _LARGEST_PROJECTION)
        if self._counts is None:
            raise ValueError("this comparison holds no counts to project; use cost.compare")
        if not self._counts.can_project:
            raise ValueError(
                "a projection is for a dense matrix, but A is sparse, and the fill of its factors "
                "and the steps of its solvers grow in ways of their own; compare at the real size"
            )
        return self._repriced(self.estimate.hardware, n / self._counts.size)

    def to_dict(self) -> dict[str, Any]:
        """Return the results and every setting as plain JSON data, with None for NaN and infinity.

        ``Hardware.from_dict(data["hardware"])`` gives the hardware back.
        """
        mixed, verdicts = self.estimate, {}
        for quantity in ("energy", "time"):
            found = vars(verdict := self.verdict(quantity))  # type: ignore[arg-type]
            verdicts[quantity] = {name: found[name] for name in found if name[0] != "_"}
            verdicts[quantity]["headline"] = verdict.headline
        parts = {
            group: {name: cost._asdict() for name, cost in getattr(mixed, group).items()}
            for group in ("parts", "programming_parts")
        }
        sizes = {name: getattr(mixed, name) for name in ("arrays", "chips", "area", "age")}
        results = {
            "gain": self.gain,
            "time_gain": self.time_gain,
            "verdicts": verdicts,
            "estimate": sizes | parts | {"product_error": self.solution.product_error},
            "methods": self._rows(),
            "omitted": dict(self.omitted),
            "notes": self._notes(),
        }
        return self._settings() | plain(results)

    def to_frame(self) -> "pandas.DataFrame":
        """Return a row for our solve and for each rival, with the settings in ``attrs``.

        Energies are in J and times in s. ``energy`` and ``time`` are for one of the `solves`,
        and the totals for all of them with the set-up. A ratio is that total over ours.
        """
        frame = require("pandas", extra="sweep").DataFrame(self._rows())
        frame.attrs = self._settings()
        return frame

    def __repr__(self) -> str:
        lines, ledger = [repr(self.verdict("energy"))], ledger_of(self, "time")
        if (gain := ledger.gain(self.solves)) > 0:
            lines.append(f"  It {outcome(gain)} in time against {ledger.cheapest(self.solves)}.")
        return "\n".join([*lines, "", *table(self._rows()), *map(as_note, self._notes())])

    @property
    def _columns(self) -> int:
        return self._counts.rivals.columns if self._counts else len(self.solution.statuses)

    @property
    def _scope(self) -> Scope:
        mixed, counts = self.estimate, self._counts
        needs = footprint(mixed.arrays, mixed.chips, mixed.area) if mixed.chips > 1 else ""
        if counts is None:
            return Scope(footprint=needs)
        size = round(self._scale * counts.size) if self._is_projection else None
        is_whole = counts.ours.includes_programming
        return Scope(counts.shifts, size, counts.can_project, is_whole, needs)

    @property
    def _is_projection(self) -> bool:
        return self._scale != 1

    def _repriced(self, hardware: Hardware, scale: float) -> "Comparison":
        assert self._counts is not None
        return self._counts.priced(self.solution, hardware, self.solves, scale)

    def _sensitivity(
        self, quantity: str, solves: int, gain: float
    ) -> tuple[tuple[str, float, float], ...]:
        rows = []
        for name, *both in variations(self.estimate.hardware) if self._counts else ():
            ledgers = (ledger_of(self._repriced(each, self._scale), quantity) for each in both)
            halved, doubled = (ledger.gain(solves) for ledger in ledgers)
            if not halved == gain == doubled:
                rows.append((name, halved, doubled))
        return tuple(sorted(rows, key=lambda row: -abs(row[1] - row[2])))

    def _winning_sizes(self, quantity: str, solves: int) -> tuple[float, float] | None:
        if not (self._counts and self._counts.can_project):
            return None
        size = self._counts.size

        def gain(n: int) -> float:
            return ledger_of(self._repriced(self.estimate.hardware, n / size), quantity).gain(
                solves
            )

        found = winning_sizes(gain, _SMALLEST_SIZE, LARGEST_SIZE)
        return found and (found[0], math.inf if found[1] == LARGEST_SIZE else found[1])

    def _settings(self) -> dict[str, Any]:
        settings = {
            "version": sys.modules["memsolve"].__version__,
            "solves": self.solves,
            "tolerance": self.tolerance,
            "projected_size": self._scope.projected_size,
            **(self._counts.settings if self._counts else {}),
        }
        return plain(settings) | {"hardware": self.estimate.hardware.to_dict()}

    def _rows(self) -> list[dict[str, Any]]:
        solution, columns = self.solution, self._columns
        found = [(OURS, solution, self.estimate, "")]
        rows = []
        for name, run, costs, note in found + [(r.name, r, r, r.note) for r in self.rivals]:  # type: ignore[operator]
            row = {"method": name, "converged": run.converged}
            row["digital_matvecs"] = run.digital_matvecs / columns
            for quantity in ("energy", "time"):
                account = _account(costs, quantity, columns)
                whole = account.total(self.solves)
                ours = _account(self.estimate, quantity, columns).total(self.solves)
                is_fair = run.converged and solution.converged
                row |= {f"setup_{quantity}": account.once, quantity: account.each}
                row[f"total_{quantity}"] = whole
                row[f"{quantity}_ratio"] = ratio(whole, ours) if is_fair else math.nan
            rows.append(row | {"note": note})
        return rows

    def _notes(self) -> list[str]:
        notes = []
        if self._counts and self._is_projection:
            notes.append(
                f"This projection assumes that every method takes the steps that it took at "
                f"n = {self._counts.size:,}, on more arrays of the same kind and age. That fails "
                "where the condition number grows with n. The host's memory has no limit."
            )
        if self.control and self.control.energy_gain <= 1:
            notes.append("The memory saves no energy: the same solver needs no more without it.")
        if not math.isnan(error := self.solution.product_error):
            notes.append(f"The relative error of the memory's products was {error:.2g}.")
        notes += [repr(rival) for rival in self.rivals if not rival.converged]
        assumed = [rival for rival in self.rivals if rival.converged and rival.note]
        for note in dict.fromkeys(rival.note for rival in assumed):
            names = "; ".join(rival.name for rival in assumed if rival.note == note)
            notes.append(f"{note.capitalize()}: {names}.")
        for reason in dict.fromkeys(reason for _, reason in self.omitted):
            names = ", ".join(name for name, why in self.omitted if why == reason)
            notes.append(f"Not tried: {names} ({reason}).")
        return [*notes, *self.estimate.notes]


@dataclass(frozen=True, eq=False)
class Counts:
    """The work of both sides, which has no price yet."""

    ours: SolveCounts
    rivals: RivalCounts
    size: int  # the number of unknowns
    can_project: bool
    shifts: int  # in the sequence, if it is one
    tolerance: float
    settings: dict[str, Any] = field(repr=False)

    def priced(
        self, solution: Solution, hardware: Hardware, solves: int, scale: float = 1.0
    ) -> Comparison:
        mixed = self.ours.estimate(hardware, scale)
        return beside(self.rivals, solution, mixed, self.tolerance, solves, self, scale)


def beside(
    rivals: RivalCounts,
    solution: Solution,
    mixed: Estimate,
    tolerance: float,
    solves: int,
    counts: Counts | None = None,
    scale: float = 1.0,
) -> Comparison:
    """Price the rivals on the host of our estimate."""
    baselines, others, [control] = (
        tuple(priced(run, mixed, solution.converged, rivals.columns, scale) for run in runs)
        for runs in (rivals.baselines, rivals.others, [rivals.control])
    )
    omitted = tuple((name, reason) for name, reason in rivals.omissions)
    rest = control, omitted, others, counts, scale
    return Comparison(solution, mixed, baselines, tolerance, solves, *rest)


def ledger_of(comparison: Comparison, quantity: str) -> Ledger:
    columns = comparison._columns
    converged = (rival for rival in comparison.rivals if rival.converged)
    theirs = {rival.name: _account(rival, quantity, columns) for rival in converged}
    ours = _account(comparison.estimate, quantity, columns)
    return Ledger(ours, comparison.solution.converged, theirs)


def _account(costs: Estimate | Baseline, quantity: str, columns: int) -> Account:
    once = "programming" if isinstance(costs, Estimate) else "setup"
    return Account(getattr(costs, f"{once}_{quantity}"), getattr(costs, quantity) / columns)
