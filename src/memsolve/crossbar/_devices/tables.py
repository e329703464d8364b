"""A laboratory's table as it comes, turned into flat columns in µS and seconds."""

import datetime
import math
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from memsolve import _checks
from memsolve._checks import Array
from memsolve._units import OTHER_UNITS, Quantity, warn

_MICRO = ("uS", "µS", "μS")  # the micro sign and the Greek letter look alike
_UNITS = ("S", "mS", *_MICRO, "nS", "ohm")
#: For the 90th percentile of a column's distinct values. Devices of a few nS exist, but mS taken
#: for µS are commoner.
_UNSTATED = Quantity("µS", 0.2, 30, 5e3)
_STATED = Quantity("µS", 1e-4, 30, 1e5)
_AGE = Quantity("s", 0, 1e4, 1e9)
_CLOCK_TIME = 3e8  # s; ten years
#: SCPI instruments report an overflow as 9.9e37, and an invalid reading as 9.91e37.
_OVERFLOW = 1e30
_FILL_VALUES = (*(10.0**digits - 1 for digits in range(3, 13)), 32767, 32768, 65535)
_ONE_SIEMENS = 1e6
#: Up to this share, negative targets are first reads lost in noise. More are a mistake.
_NEGATIVE_SHARE = 0.01


class Table(NamedTuple):
    """A row for each reading, and the number of rows that were dropped for each reason."""

    targets: Array
    readings: Array
    times: Array | None
    dropped: dict[str, int]


def read_table(targets: Any, readings: Any, times: Any, unit: str | None) -> Table:
    """Line up and convert the columns, drop rows without a measurement, and warn of all that."""
    if unit is not None:
        _checks.choice("unit", unit, _UNITS)
    if readings is None:
        targets, readings = _headings(targets), targets
    _check_order(targets, readings, times)
    given = {"targets": _numbers("targets", targets), "readings": _numbers("readings", readings)}
    if times is not None:
        given["times"] = seconds(times)
    raw = {name: _lined_up(name, values, given["readings"].shape) for name, values in given.items()}
    columns = raw | {name: _microsiemens(raw[name], unit) for name in ("targets", "readings")}

    is_gap = np.isnan(list(raw.values())).any(axis=0)
    is_code = np.any([_are_codes(name, raw[name], columns[name]) for name in raw], axis=0) & ~is_gap
    is_negative = (columns["targets"] < 0) & ~(is_gap | is_code)
    if np.count_nonzero(is_negative) > _NEGATIVE_SHARE * len(is_negative):
        is_negative[:] = False
    reasons = {"gaps": is_gap, "instrument codes": is_code, "negative targets": is_negative}
    dropped = {reason: int(rows.sum()) for reason, rows in reasons.items() if rows.any()}
    kept = ~(is_gap | is_code | is_negative)
    if dropped:
        example = f". The first code is in row {is_code.argmax():,}" if is_code.any() else ""
        warn(f"dropped {describe_dropped(dropped)}, of {len(kept):,} in all{example}")
    ages = None if times is None else columns["times"][kept]
    checked = checked_columns(columns["targets"][kept], columns["readings"][kept], ages)
    if kept.any():
        _check_unit({name: raw[name][kept] for name in ("targets", "readings")}, unit)
        if ages is not None:
            _check_ages(ages)
    return Table(*checked, dropped)


def describe_dropped(dropped: dict[str, int]) -> str:
    rows = (f"{count:,} row{'s' * (count != 1)} with {why}" for why, count in dropped.items())
    return " and ".join(rows)


def checked_columns(targets: Any, readings: Any, times: Any) -> tuple[Array, Array, Array | None]:
    """Return finite columns of one length, or raise."""
    readings = _checks.real_array("readings", readings)
    targets = _lined_up("targets", _checks.real_array("targets", targets), readings.shape)
    if (lowest := targets.min(initial=0)) < 0:
        raise ValueError(f"targets are conductances, so not negative like {lowest:g}")
    if times is not None:
        times = _lined_up("times", _checks.real_array("times", times), readings.shape)
        if (earliest := times.min(initial=0)) < 0:
            raise ValueError(f"times count from programming, so are not negative like {earliest:g}")
    return targets, readings.ravel(), times


def seconds(times: Any) -> Array:
    """Return numbers as they are, and time deltas in seconds."""
    return _numbers("times", times)


def _headings(table: Any) -> Array:
    """Return the targets of a DataFrame with a column for each."""
    remedy = "Give targets and readings apart, or a DataFrame with the targets as its headings"
    if not hasattr(table, "columns"):
        raise TypeError(f"readings are missing. {remedy}")
    targets = np.array([_number("targets", heading) for heading in table.columns])
    if (is_text := np.isnan(targets)).any():
        raise ValueError(f"the heading {table.columns[is_text.argmax()]!r} is no number. {remedy}")
    if np.array_equal(targets, np.arange(len(targets))):
        raise ValueError(f"the headings 0, 1, ... only number the columns. {remedy}")
    return targets


def _check_order(*columns: Any) -> None:
    """Warn of pandas columns that pandas would pair up otherwise than by position."""
    labels = [c.index for c in columns if hasattr(c, "iloc") and c.ndim == 1]
    for first, second in pairwise(labels):
        if not first.equals(second) and first.isin(second).all() and second.isin(first).all():
            return warn(
                "the columns have the same index in another order, but are paired up by position; "
                "take them all from one DataFrame"
            )


def _numbers(name: str, values: Any) -> Array:
    """Return a float64 array with NaN for each gap: a missing, masked or wordy cell."""
    try:
        cells = np.asarray(values)
    except ValueError as error:
        raise ValueError(f"{name} has rows of unequal length; fill them up with NaN") from error
    if cells.dtype.kind in "biuf":
        numbers = cells.astype(float)
    elif cells.dtype.kind == "m" and name == "times":
        numbers = np.asarray(cells / np.timedelta64(1, "s"))
    elif cells.dtype.kind in "OUSM":
        numbers = np.reshape([_number(name, cell) for cell in cells.flat], cells.shape)
        # A word such as "n/a" or "#DIV/0!" is a gap. Other text with digits is a value.
        for cell in cells[np.isnan(numbers)]:
            if isinstance(cell, str) and cell != "#DIV/0!" and any(map(str.isdigit, cell)):
                unit = "Use pandas.to_timedelta" if name == "times" else "Give the unit as unit="
                raise ValueError(
                    f"{name} must be plain numbers, not text like {str(cell)!r}. {unit}, "
                    "and read decimal commas with pandas.read_csv(..., decimal=',')"
                )
    else:
        raise TypeError(f"{name} must hold real numbers, but its dtype is {cells.dtype}")
    if np.ma.is_masked(values):
        numbers[np.ma.getmaskarray(values)] = np.nan
    if numbers.size and np.isnan(numbers).all():
        raise ValueError(f"{name} must hold numbers, but all are NaN, text or missing")
    return numbers


def _number(name: str, cell: Any) -> float:
    if isinstance(cell, datetime.date | np.datetime64) and cell == cell:  # NaT equals nothing
        raise TypeError(
            f"{name} holds clock times like {cell}. Times count from programming, so subtract "
            "the time at which each cell was programmed"
        )
    if isinstance(cell, datetime.timedelta) and name == "times":
        return cell / datetime.timedelta(seconds=1)
    if isinstance(cell, np.timedelta64) and name == "times":
        return float(cell / np.timedelta64(1, "s"))
    try:
        return float(cell)
    except (TypeError, ValueError):
        return math.nan


def _lined_up(name: str, values: Array, shape: tuple[int, ...]) -> Array:
    """Return a value for each reading. One for each column is tried before one for each row."""
    by_row = values.reshape(values.shape + (1,) * (len(shape) - values.ndim))
    for arranged in (values, by_row, values.squeeze()):
        try:
            return np.broadcast_to(arranged, shape).ravel()
        except ValueError:
            continue
    raise ValueError(
        f"{name} of shape {values.shape} do not fit readings of shape {shape}: give one for each "
        "reading, each column or each row"
    )


def _microsiemens(values: Array, unit: str | None) -> Array:
    with np.errstate(divide="ignore", over="ignore"):
        return 1e6 / values if unit == "ohm" else values * OTHER_UNITS["µS"].get(unit or "", 1)


def _are_codes(name: str, raw: Array, converted: Array) -> Array:
    """Which values no measurement gives. An infinite resistance is one: it conducts nothing."""
    is_code = np.isinf(converted) | (np.isfinite(raw) & (np.abs(raw) >= _OVERFLOW))
    is_number = np.isfinite(raw) & ~is_code
    if name == "times" or not is_number.any():
        return is_code
    usual_raw, usual = (np.quantile(np.abs(v[is_number]), 0.75) for v in (raw, converted))
    is_fill = np.isin(np.abs(raw), _FILL_VALUES) & ((raw < 0) | (raw > 3 * usual_raw))
    is_impossible = (converted < -2 * usual) | (converted > max(_ONE_SIEMENS, 1e4 * usual))
    return is_code | is_fill | is_impossible


def _check_unit(columns: dict[str, Array], unit: str | None) -> None:
    for name, raw in columns.items():
        level = float(np.quantile(_microsiemens(np.unique(raw), unit), 0.9))
        if unit is None and not _UNSTATED.is_plausible(level):
            remedy = "Say so with unit='S', 'mS', 'uS', 'nS' or 'ohm'."
            return _UNSTATED.check(f"a high {name[:-1]}", level, remedy)
        if not _STATED.is_plausible(level):
            value = float(np.quantile(raw, 0.9, method="lower"))
            likely = ["µS"] if _UNSTATED.is_plausible(value) else _UNSTATED.likely_units(value)
            return warn(
                f"with unit={unit!r}, the {name} reach {level:.3g} µS, far outside what hardware "
                f"has. Are they in {' or '.join(likely) or 'another unit'}? Targets and readings "
                "must have the same one"
            )


def _check_ages(times: Array) -> None:
    if times.min() > max(_CLOCK_TIME, times.max() / 2):
        warn(
            f"times start at {times.min():.3g} s, so they look like clock times (Unix "
            "timestamps). They must be seconds since programming: subtract the time of that"
        )
    else:
        _AGE.check("the last of the times", times.max(), "Give seconds, or time deltas.")
