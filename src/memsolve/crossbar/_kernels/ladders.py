"""The lines of an array, each solved as a ladder of wire segments and devices.

Input lines are the columns, driven before row 0. Output lines are the rows, sensed after the last
column. Conductances are in µS and resistances in MΩ.
"""

from typing import Any

import numpy as np
from numpy import float32

from memsolve._checks import Array
from memsolve.crossbar._kernels.compiler import inline, ordered_kernel, spliced
from memsolve.crossbar._kernels.intrinsics import add_scaled, lane_operations, store_lanes

#: Vectors that are solved for side by side. The same on all processors, since results depend on it.
PROBES = 8
_zero, _load = lane_operations(PROBES)
_ROWS_AT_ONCE = 8  # so that their chains of divisions overlap


@ordered_kernel
def fill_ladders(conductances: Array, resistance: float, dividers: Array, shares: Array) -> None:
    """Solve the input lines into ``[0]`` and the output lines into ``[1]``, each on its own.

    With 1 V at a line's terminal and all that cross it grounded, a share is the voltage at a cell,
    and a divider is that over the voltage one cell nearer to the terminal.
    """
    rows, columns = conductances.shape
    beyond, level = np.zeros(columns), np.ones(columns)
    for i in range(rows - 1, -1, -1):
        for j in range(columns):
            dividers[0, i, j], beyond[j] = _divide(beyond[j] + conductances[i, j], resistance)
    for i in range(rows):
        for j in range(columns):
            level[j] *= dividers[0, i, j]
            shares[0, i, j] = level[j]
    beyond, level = np.zeros(rows), np.ones(rows)
    for first in range(0, rows, _ROWS_AT_ONCE):
        lines = range(np.uint64(first), np.uint64(min(first + _ROWS_AT_ONCE, rows)))
        for j in range(columns):
            for i in lines:
                dividers[1, i, j], beyond[i] = _divide(beyond[i] + conductances[i, j], resistance)
        for j in range(columns - 1, -1, -1):
            for i in lines:
                level[i] *= dividers[1, i, j]
                shares[1, i, j] = level[i]


@inline
def _divide(load: float, resistance: float) -> tuple[float, float]:
    """Return the divider of a segment before a load, and the conductance of both in series."""
    divider = 1 / (1 + resistance * load)
    return divider, load * divider


@ordered_kernel
def add_sneak_currents(
    conductances: Array,
    resistance: float,
    dividers: Array,
    shares: Array,
    inputs: Array,
    smallest: float,
    most_orders: int,
    currents: Array,
) -> int:
    """Add the outputs of the paths through 3, 5, 7, ... devices, for each column of `inputs`.

    Stop after the first order whose norm is at most `smallest`, and return the orders taken.
    """
    rows, columns = conductances.shape
    voltages = np.empty((rows, columns, PROBES), float32)  # on the input lines, of the last order
    outputs = np.empty((rows, PROBES), float32)
    for i in range(rows):
        for j in range(columns):
            store_lanes(voltages[i], j, _scaled(shares[0, i, j], _load(inputs, j)))
    for order in range(1, most_orders + 1):
        _leak_back(conductances, float32(resistance), dividers, voltages)
        _leak_forward(conductances, float32(resistance), dividers[0], shares[1], voltages, outputs)
        power = 0.0
        for i in range(rows):
            for probe in range(PROBES):
                currents[i, probe] += outputs[i, probe]
                power += float(outputs[i, probe]) ** 2
        if power <= smallest * smallest:
            return order
    return most_orders


@spliced
def _leak_back(conductances: Array, resistance: float32, dividers: Array, values: Array) -> None:
    """Turn voltages on the input lines into the currents that the output lines send back."""
    rows, columns = conductances.shape
    to_converter = np.empty((columns, PROBES), float32)
    to_driver = np.zeros((columns, PROBES), float32)
    for i in range(rows - 1, -1, -1):
        cells, down, along, row = conductances[i], dividers[0, i], dividers[1, i], values[i]
        current = voltage = _zero()
        for j in range(columns):
            current = add_scaled(_scaled(along[j] * cells[j], _load(row, j)), along[j], current)
            store_lanes(to_converter, j, current)
        for back in range(columns):
            j = np.uint64(columns - 1 - back)  # type: ignore[assignment]
            voltage = add_scaled(_scaled(resistance, _load(to_converter, j)), along[j], voltage)
            current = _scaled(down[j], add_scaled(_load(to_driver, j), cells[j], voltage))
            store_lanes(to_driver, j, current)
            store_lanes(row, j, current)


@spliced
def _leak_forward(
    conductances: Array,
    resistance: float32,
    dividers: Array,
    shares: Array,
    values: Array,
    outputs: Array,
) -> None:
    """Turn those currents into voltages on the input lines, and sum what these drive out."""
    rows, columns = conductances.shape
    above = np.zeros((columns, PROBES), float32)
    for i in range(rows):
        cells, down, reach, row, total = conductances[i], dividers[i], shares[i], values[i], _zero()
        for j in range(columns):
            voltage = add_scaled(_scaled(resistance, _load(row, j)), down[j], _load(above, j))
            store_lanes(above, j, voltage)
            store_lanes(row, j, voltage)
            total = add_scaled(total, cells[j] * reach[j], voltage)
        store_lanes(outputs, i, total)


@inline
def _scaled(factor: float32, lanes: Any) -> Any:
    return add_scaled(_zero(), factor, lanes)
