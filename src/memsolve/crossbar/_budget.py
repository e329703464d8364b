"""The error of a memory's products, effect by effect."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from memsolve import _checks
from memsolve._checks import Array, Matrix, Seed
from memsolve._display import Summarised
from memsolve._entries import largest_magnitude
from memsolve._sealed import Sealed
from memsolve.crossbar._interface.memory import LONGEST_WAIT, ComputationalMemory
from memsolve.crossbar._interface.parts import check_memory, spawn, with_only

EFFECTS = ("programming", "read noise", "drift", "floor", "stuck devices", "converters", "wires")
_VECTORS = 32
#: Smaller errors are the rounding of the simulation, which works in float32.
_RESOLUTION = 1e-6
#: Errors that correlate by more than this are not taken as independent.
_DEPENDENT = 0.25


@runtime_checkable
class ProgrammedSolver(Protocol):
    """What a budget needs of a `Solver` or a `LeastSquares`, which lie in a layer above."""

    @property
    def memory(self) -> ComputationalMemory: ...

    def _stored_matrix(self) -> Matrix: ...


class ErrorBudget(Summarised, Sealed, Mapping[str, float]):
    """Relative errors of a product by effect, the largest first, and last of ``"all"`` together.

    An underscore in a key may stand for a space. `memsolve.plot.error_budget` draws it.
    """

    def __init__(self, effects: Mapping[str, float], whole: float) -> None:
        self._errors = dict(sorted(effects.items(), key=lambda item: -item[1])) | {"all": whole}

    @property
    def largest(self) -> str | None:
        """The name of the effect with the largest error, or None if no effect shows."""
        name = next(iter(self))
        return name if name != "all" and self[name] else None

    def __getitem__(self, effect: str) -> float:
        name = effect.replace("_", " ") if isinstance(effect, str) else effect
        if name in self._errors:
            return self._errors[name]
        if name in EFFECTS:
            raise KeyError(
                f"{effect}: a backend of your own has no switches, so only 'all' is known"
            )
        raise KeyError(f"{effect!r} is none of {', '.join(map(repr, self))}")

    def __iter__(self) -> Iterator[str]:
        return iter(self._errors)

    def __len__(self) -> int:
        return len(self._errors)

    def _summary(self) -> tuple[str, dict[str, str]]:
        *effects, _ = self.values()
        rows = {f"{name:<15}": f"{100 * error:8.3f}%" for name, error in self.items()}
        if effects:
            note = f"the rows above add up in squares to {100 * math.hypot(*effects):.3f}%"
        else:
            note = "a backend of your own cannot be split into effects"
        rows[f"{'all':<15}"] += f"  ({note})"
        return "Relative error of a product", rows


def error_budget(
    memory: ComputationalMemory | ProgrammedSolver,
    matrix: ArrayLike | None = None,
    *,
    rng: Seed = None,
) -> ErrorBudget:
    """Measure the error of a memory's products from each effect alone, and from all together.

    Twins of the memory are programmed with the matrix, aged, calibrated as a solver would, and
    multiplied with 32 Gaussian vectors. An error is the r.m.s. error of the outputs over the
    r.m.s. exact output. Independent effects add up in squares to about the whole.

    Parameters
    ----------
    memory : ComputationalMemory, Solver or LeastSquares
        It is left as it is. Its twins have its age: its ``age=``, or its clock if programmed.
        Of a backend of your own, only the whole error is measured, just after programming.
        A solver stands for its memory and the matrix as it stored it: scaled, and without the
        entries that stay digital.
    matrix : array_like or sparse matrix
        Only with a memory. It must be real, and is stored as it is.
    rng : int or numpy.random.Generator, optional
        Seeds the vectors and, together with the memory's own seed, the twins.

    Returns
    -------
    mapping of str to float
        The errors from ``"programming"``, ``"read noise"``, ``"drift"``, ``"floor"``,
        ``"stuck devices"``, ``"converters"`` and ``"wires"``, largest first, and from ``"all"``.
        It prints as a table, and its attribute ``largest`` names the first.

    Examples
    --------
    >>> from memsolve.crossbar import DatasheetDevice, PCMCrossbar
    >>> device = DatasheetDevice(min_conductance=0, programming_error=1, read_noise=0.1)
    >>> budget = error_budget(PCMCrossbar(device, rng=0), np.tri(50), rng=0)
    >>> budget.largest, round(budget["all"], 2)
    ('read noise', 0.05)
    """
    generator = _checks.generator(rng)
    memory, checked = _memory_and_matrix(memory, matrix)
    if not (peak := largest_magnitude(checked)):
        raise ValueError("the stored matrix is all zeros, so its products have no relative error")
    template = spawn(memory, int(generator.integers(2**31)))
    inputs = generator.standard_normal((checked.shape[1], _VECTORS))
    exact = checked @ inputs
    size = np.linalg.norm(exact / peak)

    def error_of(twin: ComputationalMemory | None) -> Array:
        assert twin is not None
        twin.program(checked)
        twin.wait(min(memory._overtime(), LONGEST_WAIT))
        twin.calibrate()
        return (twin @ inputs - exact) / peak / size

    def error_with(*effects: str) -> Array:
        return error_of(with_only(template, set(effects)))

    if with_only(template, set()) is None:
        return ErrorBudget({}, _norm(error_of(template)))
    # Each effect is measured on top of the floor, since that sets the conductances it acts on.
    whole, floored = error_with(*EFFECTS), error_with("floor")
    parts = {"floor": floored - error_with()}
    # Other errors dither a converter: without them, all K devices would round alike. But in bit
    # slices it would then take the blame for every marginal digit that it happened to tip.
    if template.describe().product_bits is None:
        parts["converters"] = whole - error_with(*set(EFFECTS) - {"converters"})
    for effect in set(EFFECTS) - parts.keys():
        parts[effect] = error_with("floor", effect) - floored
    # A converter that clips a shorted device cancels most of its error, and is not to blame.
    if _correlation(parts["stuck devices"], parts["converters"]) < -_DEPENDENT:
        others = set(EFFECTS) - {"stuck devices"}
        working = error_with(*others)
        parts["stuck devices"] = whole - working
        parts["converters"] = working - error_with(*others - {"converters"})
    errors = {effect: _norm(parts[effect]) for effect in EFFECTS}
    # Where ageing enlarges the very error that programming left, the two do not add in squares.
    if (correlation := _correlation(parts["programming"], parts["drift"])) > _DEPENDENT:
        shared = correlation * errors["programming"] * errors["drift"]
        errors["drift"] = math.sqrt(errors["drift"] ** 2 + 2 * shared)
    return ErrorBudget({k: e if e > _RESOLUTION else 0.0 for k, e in errors.items()}, _norm(whole))


def _memory_and_matrix(subject: Any, matrix: Any) -> tuple[ComputationalMemory, Matrix]:
    if isinstance(subject, ProgrammedSolver):
        if matrix is not None:
            raise TypeError("a solver knows its matrix, so give no other; a seed goes in rng=")
        return subject.memory, subject._stored_matrix()
    memory = check_memory(subject)
    if matrix is None:
        raise TypeError("give the matrix to store in this memory, or pass a Solver in its place")
    checked = _checks.finite_matrix("matrix", matrix)
    if checked.dtype.kind == "c":
        raise TypeError("a memory stores real matrices, so an error budget needs a real one")
    return memory, checked


def _correlation(first: Array, second: Array) -> float:
    return float(np.sum(first * second)) / (_norm(first) * _norm(second) or 1)


def _norm(values: Array) -> float:
    return float(np.linalg.norm(values))
