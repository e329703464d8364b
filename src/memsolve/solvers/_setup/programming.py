"""The one way that a matrix travels: checked, approximated, scaled, split, programmed."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from memsolve import _checks
from memsolve._checks import Array, Matrix
from memsolve._entries import as_real, row_peaks, running_nonzero_counts, stored_values
from memsolve._progress import watch_programming
from memsolve._threads import single_threaded_blas
from memsolve.crossbar import ComputationalMemory, Counters
from memsolve.crossbar.internal import require_transpose, reserve
from memsolve.solvers._setup.approximation import (
    choose_source,
    cut_band,
    matrix_shaped_like,
    running_entry_counts,
)
from memsolve.solvers._setup.scaling import SPLITS, Split, normalise_rows, split_inverse, split_like
from memsolve.solvers._setup.verification import verify_contents
from memsolve.solvers._systems.exact import ExactMatrix, is_operator, rectangle, square
from memsolve.solvers._systems.normal import Rectangle
from memsolve.solvers._systems.programmed import AnalogMatrix, ProgrammedMatrix
from memsolve.solvers._systems.square import System
from memsolve.solvers._vectors import safe_norms


class Setup(NamedTuple):
    """The work done once for a matrix in a memory."""

    memory: ComputationalMemory
    #: The memory's count of programmed matrices, when it took this one.
    programs: int
    programming: Counters
    programmed_entries: int
    scaling_operations: int  # on single entries of the matrix
    #: The band or approximation that was programmed in place of A, if any.
    stand_in: Any = None
    #: The user's approximate inverse, as checked, if that was programmed.
    preconditioner: Any = None


class Memories(NamedTuple):
    """Where a matrix is to go, and how."""

    inner: ComputationalMemory
    outer: ComputationalMemory | None
    program: bool
    progress: bool

    def load(
        self, memory: ComputationalMemory, matrix: Matrix, operations: int, **scaling: Any
    ) -> tuple[AnalogMatrix | None, Setup]:
        stored, before = as_real(matrix), memory.counters
        entries = int(np.count_nonzero(stored_values(stored)))
        is_blank_outer = memory is self.outer and memory.shape == (0, 0)
        if entries and (self.program or is_blank_outer):
            with watch_programming(self.progress, reserve(memory, entries)):
                memory.program(stored)
        elif entries:
            operations += verify_contents(memory, stored)
        counters = memory.counters
        setup = Setup(memory, counters.programs, counters - before, entries, operations)
        if not entries:
            return None, setup
        programmed = ProgrammedMatrix(memory, stored, matrix.dtype.kind == "c")
        return AnalogMatrix(programmed, **scaling), setup


def program_square(
    A: Any,
    memories: Memories,
    *,
    scaling: str,
    band: int | None,
    approximation: Any,
    preconditioner: Any,
) -> tuple[System, Setup, Setup | None]:
    A, inverse, stand_in = square("A", A), None, None
    digital = 0 if scaling == "none" else A.shape[0]
    if memories.outer is not None:
        if is_operator(A):
            raise TypeError("outer_memory holds all of A, but A is an operator, with no entries")
        _require_room(memories.outer, running_nonzero_counts(A), digital)
    if preconditioner is None:
        source = choose_source(A, band, approximation, memories.inner)
        _require_room(memories.inner, running_entry_counts(source, band), digital)
        exact = ExactMatrix(A)
        whole = exact.matrix if source is A else _like(exact, "approximation", source)
        part = cut_band(whole, band)
        stand_in = None if part is exact.matrix else part
    else:
        source = matrix_shaped_like(A, "preconditioner", preconditioner)
        _require_room(memories.inner, running_nonzero_counts(source))
        exact = ExactMatrix(A)
        inverse = _like(exact, "preconditioner", source)
    split = split_for_memory(exact, scaling, stand_in, inverse)

    def load(memory: ComputationalMemory, split: Split) -> tuple[AnalogMatrix | None, Setup]:
        return memories.load(
            memory, split.rest, split.operations, rows=split.row_scales, digital=split.diagonal
        )

    outer, outer_setup = None, None
    if memories.outer is not None:  # first, so that a refusal leaves the chip as it was
        own = split._replace(operations=0)
        if stand_in is not None or inverse is not None:
            with np.errstate(all="ignore"):
                own = split_like(exact.matrix, split.scaling)
        outer, outer_setup = load(memories.outer, own)
    inner, setup = load(memories.inner, split)
    system = System(exact, inner, outer, split.scaling, split.is_hermitian)
    return system, setup._replace(stand_in=stand_in, preconditioner=inverse), outer_setup


def split_for_memory(exact: ExactMatrix, scaling: str, stand_in: Any, inverse: Any) -> Split:
    with np.errstate(all="ignore"), single_threaded_blas():
        if inverse is not None:
            return split_inverse(inverse, None if exact.is_operator else exact.matrix, scaling)
        return SPLITS[scaling](exact.matrix if stand_in is None else stand_in)


def program_rectangle(
    A: Any, memories: Memories, damp: float
) -> tuple[Rectangle, Setup, Setup | None]:
    A, used = rectangle(A), [each for each in (memories.outer, memories.inner) if each is not None]
    for memory in used:
        require_transpose(memory)
        _require_room(memory, running_nonzero_counts(A))
    exact, is_wide = ExactMatrix(A), A.shape[0] < A.shape[1]
    entries, peaks, norms = equilibrate(exact.matrix, by_rows=is_wide)
    column_norms = equilibrate(exact.matrix, by_rows=False)[2] if is_wide else norms
    with np.errstate(all="ignore"):
        if np.isinf(safe_norms(norms[None])):
            raise ValueError("the norm of A overflows float64; scale the problem down")

    def load(memory: ComputationalMemory, passes: int) -> tuple[AnalogMatrix | None, Setup]:
        side = "rows" if is_wide else "columns"
        return memories.load(memory, entries, passes * stored_values(entries).size, **{side: peaks})

    outer, outer_setup = (None, None) if memories.outer is None else load(memories.outer, 0)
    # To find the peaks, to divide by them, and to sum the squares; by columns too if A is wide.
    inner, setup = load(memories.inner, 6 if is_wide else 3)
    row_norms = norms if is_wide else None
    return Rectangle(exact, inner, outer, damp, column_norms, row_norms), setup, outer_setup


def equilibrate(A: Matrix, *, by_rows: bool) -> tuple[Matrix, Array, Array]:
    """Return A with each row or column divided by its peak, those peaks, and the lines' norms."""
    lines = A if by_rows else sp.csr_array(A.T) if sp.issparse(A) else A.T
    with np.errstate(all="ignore"):
        lines, peaks = normalise_rows(lines.copy(), row_peaks(lines))
        norms = peaks * np.sqrt((abs(lines) ** 2).sum(axis=1))
    return lines if by_rows else sp.csr_array(lines.T) if sp.issparse(A) else lines.T, peaks, norms


def _require_room(memory: ComputationalMemory, counts: Iterable[int], digital: int = 0) -> None:
    for entries in counts:
        if reserve(memory, max(0, entries - digital)) is None:
            break


def _like(exact: ExactMatrix, name: str, source: Any) -> Matrix:
    matrix = _checks.finite_matrix(name, source)
    if matrix.dtype.kind == "c" and exact.dtype.kind != "c":
        raise TypeError(f"{name} is complex, but A is real")
    return matrix
