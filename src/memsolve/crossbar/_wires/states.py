"""Checking the saved parts of a tile."""

import math

import numpy as np

from memsolve import _checks
from memsolve._checks import Array
from memsolve.crossbar._saving.archive import State
from memsolve.crossbar._wires.compensation import CompensationReport
from memsolve.crossbar._wires.trim import Trim


def restore_trim(state: State, shape: tuple[int, int], most_halvings: int) -> Trim:
    rows, columns = shape

    def per_line(name: str, lines: int) -> Array:
        values = state[name].astype("f8", order="C", casting="equiv", copy=False)
        if values.shape != (lines,) or not np.isfinite(values).all():
            raise ValueError(f"its {name} are not one number for each line")
        return values

    return Trim(
        row_gains=per_line("row_gains", rows),
        column_gains=per_line("column_gains", columns),
        probe=per_line("probe", columns),
        probe_weights=per_line("probe_weights", rows),
        probe_halvings=_checks.integer("probe_halvings", state["probe_halvings"], 0, most_halvings),
        reference=_checks.number("reference", state["reference"], -math.inf),
        adc_range=_checks.number("adc_range", state["adc_range"], 1e-30, 1e30),
        transposed_adc_range=_checks.number(
            "adc_range", state["transposed_adc_range"], 1e-30, 1e30
        ),
    )


def restore_compensation(state: State | None) -> CompensationReport | None:
    if state is None:
        return None
    scale, clipped_share, error, uncompensated_error = (
        _checks.number(name, state[name])
        for name in ("scale", "clipped_share", "error", "uncompensated_error")
    )
    up_to_line_gains = _checks.flag("up_to_line_gains", state["up_to_line_gains"])
    return CompensationReport(scale, clipped_share, error, uncompensated_error, up_to_line_gains)
