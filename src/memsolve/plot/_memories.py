"""Plots of a memory's errors. They work on fresh twins, and leave the given memory as it is."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from memsolve import _checks, _labels
from memsolve._checks import Array, Seed
from memsolve.crossbar import ComputationalMemory
from memsolve.crossbar.internal import check_memory, spawn
from memsolve.plot._axes import axes_or_new

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DECADES = (1e0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7)


class _Probe:
    """Random inputs, with their exact products."""

    def __init__(self, memory: ComputationalMemory, matrix: Any, vectors: int, rng: Seed) -> None:
        check_memory(memory)
        self._memory, self._matrix = memory, _checks.finite_matrix("matrix", matrix)
        shape = self._matrix.shape[1], _checks.integer("vectors", vectors, 1)
        self._inputs = _checks.generator(rng).uniform(-1, 1, shape)
        self._exact = self._matrix @ self._inputs
        self._size = np.sqrt(np.mean(np.abs(self._exact) ** 2))
        if not self._size:
            raise ValueError("matrix is all zeros, so its products have no relative error")

    def programmed_twin(self) -> Any:
        return spawn(self._memory, 0).program(self._matrix)

    def errors(self, twin: ComputationalMemory, *, calibrates: bool) -> Array:
        """Return the error of each output, in percent of the r.m.s. exact output."""
        products = []
        for vector in self._inputs.T:
            if calibrates:  # each time, since a serial readout drifts from one product to the next
                twin.calibrate()
            products.append(twin.matvec(vector))
        return 100 * (np.transpose(products) - self._exact).ravel() / self._size


def product_errors(
    memory: ComputationalMemory,
    matrix: ArrayLike,
    *,
    vectors: int = 50,
    label: str | None = None,
    rng: Seed = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the distribution of the errors in a memory's products with `matrix`.

    Parameters
    ----------
    memory : ComputationalMemory
        It is not itself used. A twin is programmed, and calibrated before each product.
    matrix : array_like or sparse matrix
        Real. It is stored as it is, without the scaling that `solve` applies.
    vectors : int
        The number of inputs, whose entries are uniform in [−1, 1].
    label : str, optional
        The name in the legend, which also gives the r.m.s. error.
    rng : int or numpy.random.Generator, optional
        Seeds the inputs.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure.

    Examples
    --------
    >>> import numpy as np
    >>> from memsolve.crossbar import IdealMemory
    >>> ax = product_errors(IdealMemory(), np.eye(5), label="ideal", rng=0)
    >>> ax.get_legend_handles_labels()[1]
    ['ideal, r.m.s. 0%']
    """
    probe = _Probe(memory, matrix, vectors, rng)
    errors = probe.errors(probe.programmed_twin(), calibrates=True)
    ax = axes_or_new(ax)
    # Centred on zero, so that a bias shows. Exact products still need bins of some width.
    reach = np.abs(errors).max() or 1e-12
    bins = np.linspace(-reach, reach, 4 * int(errors.size ** (1 / 3)) + 2)
    name = f"{type(memory).__name__ if label in (None, '') else label}, r.m.s. {_rms(errors):.2g}%"
    ax.hist(errors, bins.tolist(), density=True, histtype="step", linewidth=1.5)
    ax.set(xlabel="error of an output (% of the r.m.s. output)", ylabel="probability density")
    _labels.add_to_legend(ax, ax.patches[-1], name)
    return ax


def drift(
    memory: ComputationalMemory,
    matrix: ArrayLike,
    times: ArrayLike = _DECADES,
    *,
    vectors: int = 4,
    label: str | None = None,
    rng: Seed = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the error of a memory's products as its devices age, with and without calibration.

    Parameters
    ----------
    memory : ComputationalMemory
        Two twins of it age; it does not.
    matrix, vectors, label, rng, ax
        See `product_errors`.
    times : array_like
        Rising seconds of waiting after programming. The reads add their own duration.

    Examples
    --------
    >>> import numpy as np
    >>> from memsolve.crossbar import PCMCrossbar
    >>> calibrated, left_alone = drift(PCMCrossbar(rng=0), np.eye(20), rng=0).lines
    >>> bool(calibrated.get_ydata()[-1] < left_alone.get_ydata()[-1])
    True
    """
    probe = _Probe(memory, matrix, vectors, rng)
    if not (description := memory.describe()).ages:
        raise TypeError(f"{description.name} defines no wait(seconds), so it does not drift")
    moments = _checks.real_array("times", times)
    if moments.ndim != 1 or not moments.size or (np.diff(moments, prepend=0) <= 0).any():
        raise ValueError(f"times must be a list of positive, rising seconds, not {times!r}")

    curves: dict[str, list[float]] = {"calibrated": [], "not calibrated": []}
    for name, curve in curves.items():
        twin = probe.programmed_twin()
        for pause in np.diff(moments, prepend=0):
            twin.wait(pause)
            curve.append(_rms(probe.errors(twin, calibrates=name == "calibrated")))
    ax = axes_or_new(ax)
    color = None
    for (name, curve), style in zip(curves.items(), ("o-", "s--"), strict=True):
        text = name if label in (None, "") else f"{label}, {name}"
        (line,) = ax.semilogx(moments, curve, style, color=color)
        color = line.get_color()
        _labels.add_to_legend(ax, line, text)
    ax.update_datalim([(moments[0], 0)])  # shows zero, and leaves room for later curves
    ax.autoscale_view()
    ax.set(xlabel="wait after programming (s)", ylabel="r.m.s. error of the products (%)")
    return ax


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))
