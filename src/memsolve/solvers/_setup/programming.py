"""The one way that a matrix travels: checked, approximated, scaled, split, programmed."""

import math
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from memsolve import _checks
from memsolve._checks import Matrix
from memsolve._entries import as_real, scale_entries, stored_values
from memsolve._progress import watch_programming
from memsolve._threads import single_threaded_blas
from memsolve.crossbar import ComputationalMemory
from memsolve.crossbar.internal import Counters, reserve
from memsolve.solvers._setup.approximation import (
    choose_source,
    cut_band,
    matrix_shaped_like,
    running_entry_counts,
)
from memsolve.solvers._setup.exact import ExactMatrix, square
from memsolve.solvers._setup.holding import check_holding
from memsolve.solvers._setup.scaling import SPLITS, Split, split_inverse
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
    preconditioner: Any,
    program: bool,
    needs_sample: bool,
    progress: bool,
) -> tuple[ExactMatrix, System, Setup]:
    A, inverse, stand_in = square("A", A), None, None
    if preconditioner is None:
        source = choose_source(A, band, approximation, memory)
        _require_room(memory, source, band, digital=0 if scaling == "none" else A.shape[0])
        exact = ExactMatrix(A)
        whole = exact.matrix if source is A else _like(exact, "approximation", source)
        part = cut_band(whole, band)
        stand_in = None if part is exact.matrix else part
        with np.errstate(all="ignore"), single_threaded_blas():
            split = SPLITS[scaling](part)
    else:
        source = matrix_shaped_like(A, "preconditioner", preconditioner)
        _require_room(memory, source, None, digital=0)
        exact = ExactMatrix(A)
        inverse = _like(exact, "preconditioner", source)
        with np.errstate(all="ignore"), single_threaded_blas():
            split = split_inverse(inverse, None if exact.is_operator else exact.matrix, scaling)

    rest, operations, before = as_real(split.rest), split.operations, memory.counters
    entries = int(np.count_nonzero(stored_values(rest)))
    if entries and program:
        with watch_programming(progress, reserve(memory, entries)):
            memory.program(rest)
    elif entries:
        operations += check_holding(memory, rest)
    analog = AnalogMatrix(memory if entries else None, split.diagonal, split.row_scales)
    setup = Setup(memory.counters - before, entries, operations, stand_in, inverse)
    sample = _sample(split) if entries and (needs_sample or stand_in is not None) else None
    width = math.inf if exact.is_operator else exact.matrix.size / exact.size
    system = System(exact.multiply, split.scaling, analog, split.is_hermitian, sample, width)
    return exact, system, setup


def _require_room(memory: ComputationalMemory, source: Any, band: int | None, digital: int) -> None:
    for entries in running_entry_counts(source, band):
        if reserve(memory, max(0, entries - digital)) is None:
            break


def _like(exact: ExactMatrix, name: str, source: Any) -> Matrix:
    matrix = _checks.finite_matrix(name, source)
    if matrix.dtype.kind == "c" and exact.dtype.kind != "c":
        raise TypeError(f"{name} is complex, but A is real")
    return matrix


def _sample(split: Split) -> Sample:
    rest, size = split.rest, split.rest.shape[0]
    rows = np.flatnonzero(np.diff(rest.indptr) if sp.issparse(rest) else rest.any(axis=1))
    rows = rows[:: -(-stored_values(rest).size // (_SAMPLED_ROWS * size))]
    return Sample(rows, scale_entries(rest[rows], np.broadcast_to(split.row_scales, size)[rows]))
