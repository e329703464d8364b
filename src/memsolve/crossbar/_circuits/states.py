"""Devices and arrays as plain data, for the saved format."""

import math
from dataclasses import fields

import numpy as np

from memsolve import _checks
from memsolve._checks import Array
from memsolve.crossbar._circuits.array import DeviceArray, Origins, ProgrammingReport
from memsolve.crossbar._circuits.calibration import Gains, Monitor
from memsolve.crossbar._devices.base import Device
from memsolve.crossbar._kernels.cells import CELL_DTYPES, Cells
from memsolve.crossbar._noise import NoiseStream
from memsolve.crossbar._saving.archive import State, Unsavable


def capture_device(device: Device) -> State | Unsavable:
    for kind, known in Device._kinds.items():
        if type(device) is known:
            values = {field.name: getattr(device, field.name) for field in fields(device)}
            return {"kind": kind, "fields": values}
    return Unsavable(
        device,
        f"cannot save a memory of {type(device).__name__}: a saved file holds no code, so it "
        "cannot hold the formulas of a device of your own; pickle it instead",
    )


def restore_device(state: State | Unsavable) -> Device:
    if isinstance(state, Unsavable):
        return state.value
    return Device._kinds[state["kind"]](**state["fields"])


def capture_array(array: DeviceArray) -> State:
    origins = {"origins": array.origins._asdict()} if array.origins else {}
    return origins | {
        "row_starts": array.row_starts,
        "columns": array.columns,
        "cells": array.cells._asdict(),
        "unit": array.unit,
        "report": array.report and vars(array.report),
    }


def restore_array(state: State, shape: list[int], planes: int) -> DeviceArray:
    rows, column_count = shape
    row_starts, columns = _typed(state["row_starts"], "i8"), _typed(state["columns"], "u4")
    cells = Cells(*map(_typed, Cells(**state["cells"]), CELL_DTYPES))
    report = state["report"] and ProgrammingReport(
        _typed(state["report"]["pulses"], "u1"),
        _checks.number("missed_share", state["report"]["missed_share"], high=1),
    )
    origins = _restore_origins(state["origins"]) if "origins" in state else None
    # Kernels do not check their indices.
    if not (
        row_starts.shape == (rows + 1,)
        and row_starts[0] == 0
        and columns.shape == (row_starts[-1],)
        and (np.diff(row_starts) >= 0).all()
        and (columns < column_count).all()
        and all(values.shape == (planes, len(columns)) for values in cells)
        and np.isfinite(cells.conductance).all()
        and (origins is None or origins.targets.shape == cells.conductance.shape)
        and (report is None or report.pulses.shape == (cells.conductance.size,))
    ):
        raise ValueError("its arrays do not fit together")
    unit = _checks.number("unit", state["unit"])
    return DeviceArray(column_count, row_starts, columns, cells, unit, report, origins)


def _restore_origins(state: State) -> Origins:
    targets = _typed(state["targets"], "f4")
    if not (np.isfinite(targets) & (targets >= 0)).all():
        raise ValueError("its devices' targets are no conductances")
    seed, operation = (_checks.integer(k, state[k], 0, 2**63 - 1) for k in ("seed", "operation"))
    return Origins(targets, seed, operation)


def restore_stream(state: State) -> NoiseStream:
    seed, position = (_checks.integer(k, state[k], 0, 2**63 - 1) for k in ("seed", "position"))
    return NoiseStream(seed, position)


def restore_monitor(devices: Array, array: DeviceArray) -> Monitor:
    devices = _typed(devices, "i8")
    if devices.ndim != 1 or not ((devices >= 0) & (devices < array.device_count)).all():
        raise ValueError("its calibration reads devices that it does not have")
    return Monitor(array, devices)


def restore_gains(state: State) -> Gains:
    reference = _checks.number("reference", state["reference"], -math.inf)
    return Gains(reference, *(_checks.positive(k, state[k]) for k in ("drift", "programming")))


def _typed(values: Array, dtype: str) -> Array:
    """Return a saved array in this machine's byte order, or raise if it is of another type."""
    return values.astype(dtype, order="C", casting="equiv", copy=False)
