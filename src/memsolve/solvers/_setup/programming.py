"""The one way that a matrix travels: checked, approximated, scaled, split, programmed."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from memsolve import _checks
from memsolve._entries import scale_entries, stored_values
from memsolve._progress import watch_programming
from memsolve._threads import single_threaded_blas
from memsolve.crossbar import ComputationalMemory
from memsolve.crossbar.internal import Counters, reserve
from memsolve.solvers._setup.approximation import choose_source, cut_band, running_entry_counts
from memsolve.solvers._setup.exact import ExactMatrix, square
from memsolve.solvers._setup.scaling import SPLITS, Split
from memsolve.solvers._system import AnalogMatrix, Sample, System

_SAMPLED_ROWS = 32  # of a full matrix; of a sparse one, as many as hold that many entries


class Setup(NamedTuple):
    """The work done once for a matrix."""

    programming: Counters
    programmed_entries: int
    scaling_operations: int  # on single entries of the matrix
    #: The band or approximation that was programmed in place of A, if any.
    stand_in: Any
    #: The user's approximate inverse, as checked, if that was programmed.
    preconditioner: Any = None


def program_system(
    A: Any,
    memory: ComputationalMemory,
    *,
    scaling: str,
    band: int | None,
    approximation: Any,
    progress: bool,
) -> tuple[ExactMatrix, System, Setup]:
    A = square("A", A)
    source = choose_source(A, band, approximation)
    digital_entries = 0 if scaling == "none" else A.shape[0]
    for entries in running_entry_counts(source, band):
        if reserve(memory, entries - digital_entries) is None:
            break

    exact = ExactMatrix(A)
    whole = exact.matrix if source is A else _checks.finite_matrix("approximation", source)
    if whole.dtype.kind == "c" and exact.dtype.kind != "c":
        raise TypeError("approximation is complex, but A is real")
    part = cut_band(whole, band)
    with np.errstate(all="ignore"), single_threaded_blas():
        split = SPLITS[scaling](part)
    rest = split.rest
    if rest.dtype.kind == "c":
        parts = [rest.real, rest.imag]
        rest = sp.vstack(parts, format="csr") if sp.issparse(rest) else np.vstack(parts)
    before = memory.counters
    if entries := int(np.count_nonzero(stored_values(rest))):
        with watch_programming(progress, reserve(memory, entries)):
            memory.program(rest)
    analog = AnalogMatrix(memory if entries else None, split.diagonal, split.row_scales)
    operations = split.passes * stored_values(part).size
    stand_in = None if part is exact.matrix else part
    setup = Setup(memory.counters - before, entries, operations, stand_in)
    sample = None if stand_in is None or not entries else _sample(split)
    return exact, System(exact.multiply, split.scaling, analog, split.is_hermitian, sample), setup


def _sample(split: Split) -> Sample:
    rest, size = split.rest, split.rest.shape[0]
    rows = np.flatnonzero(np.diff(rest.indptr) if sp.issparse(rest) else rest.any(axis=1))
    rows = rows[:: -(-stored_values(rest).size // (_SAMPLED_ROWS * size))]
    return Sample(rows, scale_entries(rest[rows], np.broadcast_to(split.row_scales, size)[rows]))
