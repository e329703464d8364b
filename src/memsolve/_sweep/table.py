"""The tables of runs that `sweep` and `find_limit` return."""

from types import ModuleType
from typing import Any

import numpy as np

from memsolve._sweep.grid import Point
from memsolve._sweep.study import SOLUTION_COLUMNS, Outcome

COST_COLUMNS = ("energy", "time", "programming_energy", "programming_time")
_OUTCOME_COLUMNS = {
    **SOLUTION_COLUMNS,
    "device_count": "Int64",
    **dict.fromkeys(COST_COLUMNS, "float64"),
    "error": "string",
    "product_error": "float64",
}
_OUTER_COLUMN = {"outer_matvecs": "Int64"}


def outcome_columns(*, has_gain: bool, has_outer: bool) -> dict[str, str]:
    gain = {"gain": "float64"} if has_gain else {}
    return _OUTCOME_COLUMNS | gain | (_OUTER_COLUMN if has_outer else {})


def grid_keys(points: list[Point], dtypes: dict[str, str]) -> list[str]:
    keys = list(dict.fromkeys(key for point in points for key in point))
    for key in keys:
        if key == "repeat" or key in dtypes.keys() - {"product_error"}:
            raise ValueError(f"grid key {key!r} is also a column of the results; rename it")
    return keys


def tabulate(
    pd: ModuleType,
    keys: list[str],
    dtypes: dict[str, str],
    points: list[Point],
    repeats: int,
    outcomes: dict[int, Outcome],
) -> Any:
    """Return a row for each outcome, in the grid's order, with the same dtypes whatever failed."""
    numbers = sorted(outcomes)
    columns = {}
    for key in keys:
        values = [points[number // repeats].get(key, np.nan) for number in numbers]
        # None is a setting, as in adc_bits=None, which pandas would turn into "not given".
        has_none = any(value is None for value in values)
        columns[key] = pd.Series(values, dtype=object if has_none else None)
    columns["repeat"] = pd.Series([number % repeats for number in numbers], dtype="int64")
    for name, dtype in dtypes.items():
        values = [outcomes[number].get(name) for number in numbers]
        # A factory may well have a setting called product_error, which then keeps its column.
        columns[f"measured_{name}" if name in keys else name] = pd.Series(values, dtype=dtype)
    return pd.DataFrame(columns).set_axis(numbers)


def tabulate_trials(pd: ModuleType, outcomes: list[Outcome]) -> Any:
    dtypes = {"value": None, "solved": "bool", **SOLUTION_COLUMNS, "product_error": "float64"}
    if any(outcome.get("outer_matvecs") for outcome in outcomes):
        dtypes |= _OUTER_COLUMN
    return pd.DataFrame(
        {
            name: pd.Series([outcome.get(name) for outcome in outcomes], dtype=dtype)
            for name, dtype in dtypes.items()
        }
    )
