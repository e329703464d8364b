"""The exact circuit of an array with resistive lines, by nested dissection.

Every line of a block of cells has two ports: a terminal, on the side of its driver or its
converter, and an open end. The block's hybrid matrix is symmetric. It takes the voltages at the
terminals and the currents into the open ends, and gives the currents into the terminals and minus
the voltages at the open ends. Unlike a nodal matrix it holds no 1/R, so nothing cancels as the
resistance falls to zero. Neighbouring blocks are joined until one is left.
"""

from collections.abc import Iterable
from contextlib import nullcontext
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from memsolve import _checks, _units
from memsolve._checks import Array
from memsolve._threads import run_tasks, single_threaded_blas
from memsolve.crossbar._kernels.wires import add_parts, fill_hybrid_matrices

MEGOHMS = 1e-6  # in one ohm; with conductances in µS, R·G is then a pure number
HIGHEST_RESISTANCE = 1e6  # Ω
_SEGMENT = _units.Quantity("Ω", 5e-3, 1, 200)
_HIGH_CELL = _units.Quantity("µS", 0.01, 30, 5e3)
_LEAF = 8  # the side of the blocks that a kernel solves
_BATCHED_CELLS = 64 * 128  # blocks up to this size are solved level by level, within the cache
_SHARED_CELLS = 200 * 200  # the halves of blocks from this size on go to two threads
SOLVE_WORK = 100  # of one cell, in device reads

#: The groups of ports, in the order in which a hybrid matrix holds them.
_PORTS = _OUTPUT_TERMINALS, _INPUT_TERMINALS, _OUTPUT_ENDS, _INPUT_ENDS = range(4)


def effective_conductance(G: ArrayLike, ohms: float) -> Array:
    """Return the matrix by which an array with resistive lines really multiplies.

    Each line has one segment of wire between neighbouring cells. An input line is driven through
    one more segment at its end next to output 0, and an output line reaches virtual ground through
    one more at its end next to the last input. The other ends are open. The circuit is solved
    exactly, in a time that grows with the cube of the side.

    Parameters
    ----------
    G : array_like
        ``G[i, j]`` is the conductance in µS that joins input line j to output line i.
    ohms : float
        The resistance of one segment, in Ω.

    Returns
    -------
    numpy.ndarray
        The current out of line i for each volt on line j, in µS, shaped like `G`.

    Examples
    --------
    One device of 1 kΩ, in series with two segments of 125 Ω:

    >>> effective_conductance([[1000.0]], 125).round(6)
    array([[800.]])
    """
    conductances = _checks.real_array("G", _checks.two_dimensional("G", G))
    ohms = _checks.number("ohms", ohms, high=HIGHEST_RESISTANCE)
    if conductances.min() < 0:
        raise ValueError(
            f"G holds conductances, which cannot be negative like {conductances.min():g}; "
            "solve the plus and the minus array of a pair apart, and subtract the results"
        )
    check_segment("ohms", ohms)
    if conductances.any():  # a few shorts are no sign of another unit
        _HIGH_CELL.check("the top of G", np.quantile(conductances[conductances > 0], 0.99))
    return solve_array(conductances, ohms)


def check_segment(name: str, ohms: float) -> None:
    remedy = "It is the resistance between neighbouring cells, not that of a whole line."
    _SEGMENT.check(name, ohms, remedy)


def solve_array(conductances: Array, ohms: float) -> Array:
    """`effective_conductance` without its checks."""
    conductances = conductances.astype(float)
    if not ohms:
        return conductances
    outputs, inputs = conductances.shape
    # Empty cells beyond the open ends carry no current, and make all leaves alike.
    spare = [-size % _LEAF if size > _LEAF else 0 for size in conductances.shape]
    cells = np.pad(conductances, ((0, spare[0]), (spare[1], 0)))
    sensed, driven = frozenset({_OUTPUT_TERMINALS}), frozenset({_INPUT_TERMINALS})
    with single_threaded_blas():
        whole = _solve(cells[None], ohms * MEGOHMS, sensed, driven)
    return 0.0 - whole.part(_OUTPUT_TERMINALS, _INPUT_TERMINALS)[0, :outputs, -inputs:]


class _Blocks(NamedTuple):
    """A stack of hybrid matrices, and where each group of ports lies in their rows and columns."""

    hybrids: Array
    rows: dict[int, slice]
    columns: dict[int, slice]

    def part(self, row: int, column: int) -> Array:
        return self.hybrids[:, self.rows[row], self.columns[column]]


def _solve(cells: Array, resistance: float, rows: frozenset, columns: frozenset) -> _Blocks:
    """Find at least these rows and columns of the hybrid matrix of each block in a stack."""
    count, *shape = cells.shape
    if max(shape) <= _LEAF:
        places, size = _places(_PORTS, shape)
        hybrids = np.empty((count, size, size))
        fill_hybrid_matrices(np.ascontiguousarray(cells), resistance, hybrids)
        return _Blocks(hybrids, places, places)
    axis = int(shape[1] > shape[0])
    cut = 1 << (shape[axis] - 1).bit_length() - 1
    first, second = np.split(cells, [cut], axis + 1)
    near, far = (second, first) if axis else (first, second)
    terminals, ends = _cut_ports(axis)
    if near.shape == far.shape and shape[0] * shape[1] <= _BATCHED_CELLS:
        shared = {terminals, ends}
        both = _solve(np.concatenate([near, far]), resistance, rows | shared, columns | shared)
        halves = {
            side: both._replace(hybrids=part) for side, part in enumerate(np.split(both.hybrids, 2))
        }
    else:
        halves, is_shared = {}, cells.size >= _SHARED_CELLS

        def solve_half(side: int) -> None:
            half, port = (far, terminals) if side else (near, ends)
            with single_threaded_blas() if is_shared else nullcontext():  # on a helper thread too
                halves[side] = _solve(half, resistance, rows | {port}, columns | {port})

        run_tasks(solve_half, 2, SOLVE_WORK * cells.size * is_shared)
    return _join(halves[0], halves[1], axis, shape, rows, columns)


def _join(
    near: _Blocks, far: _Blocks, axis: int, shape: list[int], rows: frozenset, columns: frozenset
) -> _Blocks:
    """Wire the open ends of the `near` blocks to the terminals of the `far` ones."""
    terminals, ends = _cut_ports(axis)
    (row_places, height), (column_places, width) = _places(rows, shape), _places(columns, shape)
    impedance, admittance = -near.part(ends, ends), far.part(terminals, terminals)
    count, lines, _ = impedance.shape
    divider = np.linalg.inv(np.eye(lines) + impedance @ admittance)

    # The currents and the voltages at the cut, for a unit at each port that remains.
    at_cut = np.empty((count, 2 * lines, width))
    responses = (
        np.concatenate([admittance @ divider, -divider], axis=1),
        np.concatenate([-divider.swapaxes(1, 2), -divider @ impedance], axis=1),
    )
    hybrids = np.empty((count, height, width))
    sides = []
    for half, port, response, is_first in zip(
        (near, far), (ends, terminals), responses, (axis == 0, axis == 1), strict=True
    ):
        own_columns = _share(column_places, half.columns, port, is_first)
        sides.append((half, port, _share(row_places, half.rows, port, is_first), own_columns))
        for column, place in own_columns.items():
            np.matmul(response, half.part(port, column), out=at_cut[:, :, place])
    for (half, port, own_rows, own_columns), fed in zip(
        sides, (at_cut[:, :lines], at_cut[:, lines:]), strict=True
    ):
        for row, row_place in own_rows.items():
            np.matmul(half.part(row, port), fed, out=hybrids[:, row_place])
        spans = _spans(half.rows, own_rows), _spans(half.columns, own_columns)
        add_parts(half.hybrids, hybrids, *spans)
    return _Blocks(hybrids, row_places, column_places)


def _cut_ports(axis: int) -> tuple[int, int]:
    """The terminals and the open ends of the lines that a cut across `axis` severs."""
    return (_OUTPUT_TERMINALS, _OUTPUT_ENDS) if axis else (_INPUT_TERMINALS, _INPUT_ENDS)


def _places(groups: Iterable[int], shape: list[int]) -> tuple[dict[int, slice], int]:
    """Lay groups of ports end to end, and return their places and their total length."""
    places, length = {}, 0
    for group in sorted(groups):
        places[group] = slice(length, length := length + shape[group % 2])
    return places, length


def _share(
    whole: dict[int, slice], half: dict[int, slice], joined: int, is_first: bool
) -> dict[int, slice]:
    """Return where the ports of one half lie in the whole, but for those that were `joined`."""
    places = {}
    for group, place in whole.items():
        if group != joined:
            size = half[group].stop - half[group].start
            start = place.start if is_first else place.stop - size
            places[group] = slice(start, start + size)
    return places


def _spans(old: dict[int, slice], new: dict[int, slice]) -> Array:
    spans = [(old[group].start, to.start, to.stop - to.start) for group, to in new.items()]
    return np.array(spans, np.int64).reshape(-1, 3)
