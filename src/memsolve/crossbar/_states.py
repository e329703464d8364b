"""Devices and arrays as plain data, for the saved format."""

from dataclasses import fields

import numpy as np

from memsolve.crossbar._array import DeviceArray, ProgrammingReport
from memsolve.crossbar._devices.base import Device
from memsolve.crossbar._devices.measured import MeasuredDevice
from memsolve.crossbar._devices.pcm import PCMDevice
from memsolve.crossbar._devices.published import HermesDevice, JoshiDevice
from memsolve.crossbar._files import State
from memsolve.crossbar._kernels.cells import CELL_DTYPES, Cells

_DEVICES: dict[str, type[Device]] = {
    "pcm": PCMDevice,
    "joshi": JoshiDevice,
    "hermes": HermesDevice,
    "measured": MeasuredDevice,
}


def describe_device(device: Device) -> State:
    for kind, known in _DEVICES.items():
        if type(device) is known:
            values = {field.name: getattr(device, field.name) for field in fields(device)}
            return {"kind": kind, "fields": values}
    raise TypeError(f"cannot save a crossbar of {type(device).__name__}; pickle it instead")


def restore_device(state: State) -> Device:
    return _DEVICES[state["kind"]](**state["fields"])


def describe_array(array: DeviceArray) -> State:
    return {
        "row_starts": array.row_starts,
        "columns": array.columns,
        "cells": array.cells._asdict(),
        "unit": array.unit,
        "report": array.report and vars(array.report),
    }


def restore_array(state: State, shape: list[int], planes: int) -> DeviceArray:
    rows, column_count = shape
    row_starts, columns = state["row_starts"].astype("i8"), state["columns"].astype("u4")
    stored = Cells(**state["cells"])
    cells = Cells(*map(np.ascontiguousarray, stored, CELL_DTYPES))
    # Kernels do not check their indices.
    if not (
        row_starts.shape == (rows + 1,)
        and row_starts[0] == 0
        and columns.shape == (row_starts[-1],)
        and (np.diff(row_starts) >= 0).all()
        and (columns < column_count).all()
        and all(values.shape == (planes, len(columns)) for values in cells)
    ):
        raise ValueError("its arrays do not fit together")
    report = state["report"] and ProgrammingReport(**state["report"])
    return DeviceArray(column_count, row_starts, columns, cells, float(state["unit"]), report)
