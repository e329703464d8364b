"""The scaled system for A + diag(d), from that for A, in O(n) and with the same devices."""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from memsolve import _checks
from memsolve._checks import Array
from memsolve.solvers._systems.programmed import AnalogMatrix
from memsolve.solvers._systems.square import Scaling, System

#: Vector operations that `shift_system` takes, rounded up.
SHIFT_OPERATIONS = 24


def check_shift(d: Any, size: int) -> Array:
    """Return a new vector, which is complex only if it must be."""
    shift = _checks.finite_array("d", d)
    if shift.shape not in ((), (size,)):
        raise ValueError(f"d must be a number or of shape ({size},), but has shape {shift.shape}")
    return np.full(size, shift if shift.imag.any() else shift.real)


def shift_system(base: System, diagonal: Array, shift: Array) -> System:
    """Row i and column i each shrink by the root of the growth of the largest entry in row i.

    A definite matrix thus gets a diagonal of ones, as it would if it were programmed anew.
    """
    rows, columns, order = base.scaling
    size = len(shift)
    position = np.empty(size, int)  # of each of the caller's rows in the scaled matrix
    position[order] = np.arange(size)
    is_moved = position != np.arange(size)

    # The scaled shift could overflow, so entries are taken relative to `reach` squared.
    roots = np.sqrt(np.abs(rows)) * np.sqrt(columns) * np.sqrt(np.abs(shift))
    reach = np.maximum(roots, 1)
    added = _phases(rows) * _phases(shift) * (roots / reach) ** 2
    old = rows * diagonal * columns
    new = old / reach / reach + added
    others = np.maximum(_row_peaks(base.inner, size)[position], is_moved)
    sizes_before = np.maximum(np.abs(old), others)
    sizes = np.maximum(np.abs(new), others / reach / reach)
    relative = np.sqrt(_or_one(sizes_before)) / np.sqrt(_or_one(sizes))
    factors = relative / reach

    is_pivot = ~is_moved | _outweighs_matching(position, np.log(np.abs(new)) + 2 * np.log(reach))
    phases = np.where(is_pivot, _phases(new).conj(), 1)
    new_order = np.where(is_pivot, np.arange(size), np.arange(size)[order])
    row_factors, added = phases * factors, phases * added * relative * relative

    def shifted(matrix: AnalogMatrix) -> AnalogMatrix:
        kept = row_factors * np.broadcast_to(matrix.digital, size)[position] * factors[position]
        scaled = replace(matrix, rows=matrix.rows * row_factors[order], columns=factors)
        if not is_moved.any():
            return replace(scaled, digital=kept + added)
        matched = sp.csr_array((kept, position, np.arange(size + 1)), (size, size))
        digital = sp.csr_array(matched + sp.diags_array(added))[new_order]
        return replace(scaled, digital=digital, order=position[new_order])

    scaling = Scaling(rows * row_factors, columns * factors, new_order if is_moved.any() else order)
    if not all(np.isfinite([each, 1 / each]).all() for each in (scaling.rows, scaling.columns)):
        raise ValueError("d is so far from the entries of A that no scaling fits float64")
    has_one_sign = (phases == 1).all() or (phases == -1).all()
    is_hermitian = bool(base.is_hermitian and has_one_sign and not is_moved.any())
    inner, outer = (each and shifted(each) for each in (base.inner, base.outer))
    return System(base.exact.shifted(shift), inner, outer, scaling, is_hermitian)


def _row_peaks(matrix: AnalogMatrix | None, size: int) -> Array:
    """The memory's largest scaled entry in each row. Unless rows were normalised, it is about 1."""
    if matrix is None:
        return np.zeros(size)
    return np.asarray(matrix.rows) if np.ndim(matrix.rows) else np.ones(size)


def _outweighs_matching(position: Array, log_diagonal: Array) -> Array:
    """Which rows lie on a cycle of the matching whose own diagonal now has the larger product."""
    if (position == np.arange(len(position))).all():
        return np.zeros(len(position), bool)
    from scipy.sparse.csgraph import connected_components

    pointers = np.arange(len(position) + 1, dtype="i4")
    graph = sp.csr_array((np.ones(len(position)), position.astype("i4"), pointers))
    cycles = connected_components(graph, directed=False)[1]
    return (np.bincount(cycles, log_diagonal) > 0)[cycles]  # the matched entries are ones


def _phases(values: Array) -> Array:
    return np.where(values != 0, values / _or_one(np.abs(values)), 1)


def _or_one(sizes: Array) -> Array:
    return np.where(sizes > 0, sizes, 1)
