"""Checking that a memory which is used as it stands holds the right matrix."""

import numpy as np

from memsolve import _units
from memsolve._checks import Array, Matrix
from memsolve._entries import largest_magnitude, stored_values
from memsolve._threads import single_threaded_blas
from memsolve.crossbar import ComputationalMemory
from memsolve.solvers._solution import USELESS
from memsolve.solvers._vectors import safe_norms

#: A relative error beyond that of the built-in chips, even after a year of drift.
_SUSPECT = 0.25
#: A diagonal counts if it reaches this share of the largest entry, and this many standard errors.
_DIAGONAL, _SIGNIFICANT = 0.25, 5
_ADVICE = (
    "Program it through a solver with the same matrix and options. A Solver takes scaling='none' "
    "if the memory holds A itself"
)


def verify_contents(memory: ComputationalMemory, matrix: Matrix) -> int:
    """Refuse a memory that does not hold `matrix`, and warn of one that may not.

    Return the host's operations on entries.
    """
    if memory.shape != matrix.shape:
        holds = "no matrix" if memory.shape == (0, 0) else f"a matrix of shape {memory.shape}"
        raise ValueError(f"the memory holds {holds}, not one of shape {matrix.shape}. {_ADVICE}")
    size = matrix.shape[1]
    # A short vector says little, so a small matrix gets several.
    probes = np.random.default_rng(0).uniform(-1, 1, (size, 1 + 256 // size))
    memory.calibrate()
    with np.errstate(all="ignore"), single_threaded_blas():
        wanted = matrix @ probes
        errors = memory @ probes - wanted
        error = np.divide(*safe_norms(np.array([errors, wanted]).reshape(2, -1)))
        refusal = "the memory does not hold this solver's matrix"
        if not error < USELESS:
            raise ValueError(f"{refusal}: a product with it was off by {error:.0%}. {_ADVICE}")
        errors -= wanted * (np.vdot(wanted, errors) / np.vdot(wanted, wanted))  # an overall gain
        lacks_diagonal = matrix.shape[0] >= size and not matrix.diagonal().any()
        if lacks_diagonal and _shows_diagonal(matrix, probes, errors[:size]):
            raise ValueError(f"{refusal}: it holds a diagonal, which should be digital. {_ADVICE}")
    if error > _SUSPECT:
        _units.warn(
            f"A product with the memory was off by {error:.0%}, so it is very noisy or does not "
            f"hold this solver's matrix. {_ADVICE}.",
            RuntimeWarning,
        )
    return int(probes.shape[1] * (stored_values(matrix).size + 9 * matrix.shape[0]))


def _shows_diagonal(matrix: Matrix, probes: Array, errors: Array) -> bool:
    """Whether the errors follow the inputs, as no noise does."""
    length = np.linalg.norm(probes)
    diagonal = abs(np.vdot(probes, errors)) / length**2
    standard_error = np.linalg.norm(errors) / (length * np.sqrt(probes.size))
    is_significant = diagonal > _SIGNIFICANT * standard_error
    return bool(is_significant and diagonal > _DIAGONAL * largest_magnitude(matrix))
