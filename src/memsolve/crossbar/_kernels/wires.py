"""The small circuits of an array with resistive lines, in the terms of `_wires.dissection`.

Conductances are in µS and resistances in MΩ.
"""

import numpy as np

from memsolve._checks import Array
from memsolve.crossbar._kernels.compiler import inline, kernel


@kernel
def fill_hybrid_matrices(blocks: Array, resistance: float, hybrids: Array) -> None:
    """Find the hybrid matrix of each block, by building it cell by cell from its open ends."""
    _, outputs, inputs = blocks.shape
    lines = outputs + inputs
    pivot = np.empty(2 * lines)
    for block in range(len(blocks)):
        hybrid = hybrids[block]
        for row in range(2 * lines):
            for column in range(2 * lines):
                hybrid[row, column] = 0.0
        for line in range(lines):  # a line of no length joins its two ends
            hybrid[line, lines + line] = hybrid[lines + line, line] = -1.0
        for i in range(outputs - 1, -1, -1):
            for j in range(inputs):
                conductance, crossing = blocks[block, i, j], outputs + j
                hybrid[i, i] += conductance
                hybrid[crossing, crossing] += conductance
                hybrid[i, crossing] -= conductance
                hybrid[crossing, i] -= conductance
                _add_segment(hybrid, i, resistance, pivot)
                _add_segment(hybrid, crossing, resistance, pivot)


@inline
def _add_segment(hybrid: Array, terminal: int, resistance: float, pivot: Array) -> None:
    """Put a resistance in series with one terminal."""
    divider = 1 / (1 + resistance * hybrid[terminal, terminal])
    for port in range(len(pivot)):
        pivot[port] = hybrid[terminal, port]
    for row in range(len(pivot)):
        if pivot[row] != 0:
            factor = resistance * divider * pivot[row]
            for column in range(len(pivot)):
                hybrid[row, column] -= factor * pivot[column]
            hybrid[row, terminal] = divider * pivot[row]  # the same, without a subtraction
    for port in range(len(pivot)):
        hybrid[terminal, port] = divider * pivot[port]


@kernel
def add_parts(source: Array, target: Array, rows: Array, columns: Array) -> None:
    """Add parts of one stack of matrices to another. Each span is (from, to, length)."""
    for block in range(len(source)):
        for span in range(len(rows)):
            for step in range(rows[span, 2]):
                old, new = rows[span, 0] + step, rows[span, 1] + step
                for part in range(len(columns)):
                    start, end = np.uint64(columns[part, 0]), np.uint64(columns[part, 1])
                    for i in range(np.uint64(columns[part, 2])):
                        target[block, new, end + i] += source[block, old, start + i]
