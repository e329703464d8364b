"""Devices made from measurements."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from memsolve import _checks
from memsolve._checks import Array
from memsolve._display import Summarised
from memsolve._units import duration, warn
from memsolve.crossbar._devices.base import Written
from memsolve.crossbar._devices.built_in import UniformlyAgeingDevice, warn_beyond
from memsolve.crossbar._devices.empirical import FEWEST_POINTS, EmpiricalModel, shared_model
from memsolve.crossbar._devices.screening import FAILURES, Kind
from memsolve.crossbar._devices.tables import checked_columns, describe_dropped, read_table
from memsolve.crossbar._devices.validation import HeldOut, cross_validate
from memsolve.crossbar._noise import Channel, Draws

_TABLE = ("targets", "readings", "times", "robust", "dropped")
_LEAST_GAIN, _MOST_GAIN = 0.1, 5


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class MeasuredDevice(Summarised, UniformlyAgeingDevice, kind="measured"):
    """A device that resamples measured errors. Make one with `fit_device`; `print` reports on it.

    Attributes
    ----------
    targets, readings, times : numpy.ndarray
        The rows that were kept, by rising target, in µS and seconds. `times` may be None.
    dropped : dict of str to int
        How many rows were dropped, by reason.
    programming_scale : float
        Factor on the working cells' errors about their mean.
    """

    targets: Array = field(repr=False)
    readings: Array = field(repr=False)
    times: Array | None = field(default=None, repr=False)
    programming_scale: float = 1.0
    #: Whether failed cells and rare targets are set apart. Files without this key did not.
    robust: bool = False
    dropped: dict[str, int] = field(default_factory=dict)

    _has_gain_error = True

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check(_checks.number, "programming_scale", high=100)
        self._check(_checks.flag, "robust")
        dropped = {str(why): _checks.integer("dropped", n, 0) for why, n in self.dropped.items()}
        object.__setattr__(self, "dropped", dropped)
        columns = checked_columns(self.targets, self.readings, self.times)
        targets = columns[0]
        if targets.size < FEWEST_POINTS:
            raise ValueError(
                f"too few points: a fit needs at least {FEWEST_POINTS}, not {targets.size}"
                + f", having dropped {describe_dropped(dropped)}" * bool(dropped)
            )
        if targets.min() == targets.max():
            raise ValueError(f"targets must cover a range, but all are {targets.min():g} µS")
        order = np.argsort(targets, kind="stable")
        for name, values in zip(_TABLE, columns, strict=False):
            if values is not None:
                ordered = values[order]
                ordered.flags.writeable = False
                object.__setattr__(self, name, ordered)
        model = self._model
        if not (model.gain > 0 and model.readings.max() > 0 and np.ptp(model.readings)):
            raise ValueError(
                "readings do not rise with their targets; are the two paired up, and in one unit?"
            )

    def __repr__(self) -> str:
        # One line, since memories quote their device.
        span = f"{self.min_conductance:.4g} to {self.max_conductance:.4g} µS"
        if self.times is not None:
            span += f", {self.times.min():.3g} to {self.times.max():.3g} s"
        return (
            f"<device fitted to {len(self.targets):,} readings, {', '.join([span, *self._added])}>"
        )

    __str__ = Summarised.__repr__
    __eq__ = object.__eq__
    __hash__ = object.__hash__

    @property
    def min_conductance(self) -> float:  # type: ignore[override]
        """The lowest target that was measured, in µS."""
        return self._model.low

    @property
    def max_conductance(self) -> float:  # type: ignore[override]
        """The highest target that was measured, in µS, but for any rare ones far above the rest."""
        return self._model.high

    @cached_property
    def _model(self) -> EmpiricalModel:
        return shared_model(self.targets, self.readings, self.times, robust=self.robust)

    @cached_property
    def _held_out(self) -> HeldOut | None:
        return cross_validate(self._model)

    @property
    def _added(self) -> list[str]:
        return self._changed_settings(ignored=_TABLE)

    def _summary(self) -> tuple[str, dict[str, str]]:
        model = self._model
        rows = {"used": f"{len(model.targets):,} readings of working cells"}
        if model.is_timed:
            ages = [duration(age) for age in model.ages]
            ages = ages if len(ages) <= 6 else [*ages[:2], "...", ages[-1]]
            rows["used"] += f", after {', '.join(ages)}"
        rows["range"] = (
            f"{model.low:.3g} to {model.high:.3g} µS, read with a gain of {model.gain:.2f}"
        )
        rows["dropped"] = describe_dropped(self.dropped) or "no rows"
        if len(rare := self.targets[model.kinds == Kind.RARE_TARGET]):
            rows["left out"] = f"rare targets: {_count(rare, len(self.targets))}"
        failed = [self._describe_failed(kind) for kind in FAILURES if kind in model.kinds]
        rows["failed"] = "; ".join(failed) or "no shorts, opens or stuck cells found"
        if held := self._held_out:
            rows["held out"] = (
                f"mean missed by {held.mean_miss:.2f} s.d., and s.d. by {held.spread_miss:.1%} "
                f"(the two halves differ by {held.sampling_miss:.1%})"
            )
            rows["coverage"] = f"{held.coverage:.1%} of held-out readings in their 90% interval"
        else:
            rows["held out"] = "too few readings at each time to hold any out"
        if self._added:
            rows["added"] = ", ".join(self._added)
        return f"Device fitted to {len(self.targets):,} readings", rows

    def _describe_failed(self, kind: Kind) -> str:
        name = "stuck cells" if kind == Kind.STUCK else f"{kind.name.lower()}s"
        return f"{name}: {_count(self.readings[self._model.kinds == kind], len(self.readings))}"

    def _write(self, targets: Array, draws: Draws) -> Written:
        return Written(self._relax(targets, targets, 0.0, draws))

    @property
    def _has_own_law(self) -> bool:
        return self.times is not None

    def _relax(self, conductance: Array, targets: Array, age: float, draws: Draws) -> Array:
        lots = draws.uniform(Channel.LEVEL), draws.uniform(Channel.WRITE)
        return self._model.draw(targets, age, *lots, self.programming_scale).astype(np.float32)

    def _stuck(self, targets: Array, draws: Draws) -> tuple[Array, Array]:
        found = [super()._stuck(targets, draws)]
        if self._model.failures:
            # From the top of the lots, as the shares that the user adds take the bottom.
            lots = 1 - draws.uniform(Channel.STUCK)
            for failures in self._model.failures:
                failed, states, chances = failures.draw(targets, lots)
                found.append((failed, states))
                lots -= chances
        stuck, states = map(np.concatenate, zip(*found, strict=True))
        return stuck, states

    def _check_age(self, age: float) -> None:
        assert self.times is not None
        warn_beyond(self.times.max(), age, "this device was last measured")

    def _check_units(self) -> None:
        """`fit_device` has looked at the table's unit, and may have been told it."""

    def _nominal_gain(self) -> float:
        return self._model.gain

    def _target_range(self) -> tuple[float, float]:
        return self._model.accepted_range

    def _extreme_states(self) -> tuple[float, float]:
        readings = self._model.readings
        return max(float(readings.min()), 0.0), float(readings.max())


def _count(conductances: Array, total: int) -> str:
    span = " to ".join(dict.fromkeys(f"{g:.4g}" for g in (conductances.min(), conductances.max())))
    return f"{len(conductances):,} ({100 * len(conductances) / total:.2g}%), at {span} µS"


def fit_device(
    targets: ArrayLike,
    readings: ArrayLike | None = None,
    times: ArrayLike | None = None,
    *,
    unit: str | None = None,
    **effects: Any,
) -> MeasuredDevice:
    """Make a device from target and read-back conductances. Print it to see how good the fit is.

    The device keeps the mean and the spread of the readings at each level, and resamples their
    errors, so it has their tails too. If the readings fall into separate states, so does the
    device. Shorts, opens and stuck cells are set apart, and occur as often as they were measured.
    Rows with a gap or an instrument's code are dropped with a warning. A few targets far above
    the others do not count towards the range.

    A crossbar measures the overall gain from reads and corrects it; entries too small for the
    lowest measured target are programmed to that target.

    Parameters
    ----------
    targets, readings : array_like
        At least 50 pairs, as arrays or pandas columns. If `readings` is a table, there may be one
        target for each column, or else each row. A DataFrame with the targets as its column
        headings may be given alone.
    times : array_like, optional
        From programming to each reading, column or row, as seconds or time deltas. The device
        then ages as the readings do, and is interpolated in log time between them. Each device
        keeps its rank among the errors. Before the first time and after the last it stays as it
        is then; after the last, it warns. Without `times`, all error is fixed at programming.
    unit : {"S", "mS", "uS", "µS", "nS", "ohm"}, optional
        That of both targets and readings; the device is always in µS. By default they are taken
        as µS, with a warning if they look like another unit.
    **effects
        `programming_scale` multiplies the working cells' errors about their mean, at all times.
        `read_noise`, `drift_exponent`, `drift_spread`, `drift_onset`, `stuck_at_set` and
        `stuck_at_reset` are as in `PCMDevice`. They come on top of what was measured, so they are
        off. `dataclasses.replace` changes any of them later.

    Returns
    -------
    MeasuredDevice

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> targets = rng.uniform(0, 40e-6, 5000)
    >>> device = fit_device(targets, 0.5 * targets * rng.lognormal(0, 0.1, 5000), unit="S")
    >>> round(device.sample(np.full(1000, 20.0), rng=0).mean())
    10
    """
    table = read_table(targets, readings, times, unit)
    device = MeasuredDevice(**table._asdict(), robust=True, **effects)
    if not _LEAST_GAIN < (gain := device._model.gain) < _MOST_GAIN:
        warn(
            f"readings rise by {gain:.2g} µS for each µS of their targets. Are the two in one "
            "unit, and paired up? A square table is taken to have a target for each column"
        )
    if Kind.SHORT in device._model.kinds:
        warn(
            f"found {device._describe_failed(Kind.SHORT)}. The device has shorts as often, which "
            "may set the error of its products. Remove those rows if your chip would map them out"
        )
    return device
