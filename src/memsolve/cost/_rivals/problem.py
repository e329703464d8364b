"""What each rival is given, and what it hands back."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from memsolve._checks import Array, Matrix
from memsolve.cost._host import Host
from memsolve.cost._layout import Layout, probe_vectors
from memsolve.cost._loads import Load, price, repeated
from memsolve.cost._solvers import Request, SolverView

#: Even a hopeless rival may finish, if that takes no more steps or bytes than these.
QUICK_STEPS, QUICK_TRAFFIC = 1000, 1e10
#: A rival is hopeless once it costs this many times the cheapest.
HOPELESS = 10
STOPPED = "stopped, as it could no longer be the cheapest"


class Run(NamedTuple):
    """One method on all right-hand sides, as plain counts."""

    name: str
    converged: bool
    residuals: Array  # by iteration; of a block, the largest
    products: int  # in float64
    vector_operations: int
    solving: tuple[Load, ...]  # everything after the set-up, products and vector work included
    setup: tuple[Load, ...] = ()  # once for A, however it is shifted
    factoring: tuple[Load, ...] = ()  # the rest of the set-up, which a new shift must repeat
    note: str = ""

    def first_solve(self, columns: int) -> tuple[Load, ...]:
        return (*self.setup, *self.factoring, *repeated(self.solving, 1 / columns))


class Omission(NamedTuple):
    """A rival that was not tried."""

    name: str
    reason: str


class UnavailableError(Exception):
    """Says why a method does not apply, or could not be set up."""


class Inverse(NamedTuple):
    """An exact or approximate inverse on the host."""

    name: str
    solve: Callable[[Array], Array]  # for one vector of the matrix's own dtype
    factoring: tuple[Load, ...]
    application: Load
    is_definite: bool  # Hermitian and of one sign, as CG needs


class Budget:
    """Tells when a rival can no longer matter: in energy or in time, and at any of `scales`."""

    def __init__(self, host: Host, scales: tuple[float, ...], columns: int) -> None:
        self._host, self.scales, self._columns = host, scales, columns
        self._cheapest = np.full((len(scales), 2), np.inf)  # with its set-up

    def energy(self, run: Run, scale: float) -> float:
        """That of one right-hand side with the set-up, by which a method's settings are chosen."""
        return self.energy_of(run.first_solve(self._columns), scale) if run.converged else np.inf

    def energy_of(self, loads: Iterable[Load], scale: float = 1) -> float:
        return price(loads, self._host, scale).energy

    def learn(self, run: Run) -> None:
        if run.converged:
            self._cheapest = np.minimum(self._cheapest, self._costs(run.first_solve(self._columns)))

    def is_spent(self, solving: Iterable[Load], factor: float = HOPELESS) -> bool:
        """Whether this work on all of b is so dear that no number of solves could repay it."""
        costs = self._costs(repeated(solving, 1 / self._columns))
        return bool((costs >= factor * self._cheapest).all())

    def _costs(self, loads: tuple[Load, ...]) -> Array:
        return np.array([price(loads, self._host, scale) for scale in self.scales])


@dataclass(frozen=True, eq=False)
class Problem:
    """One matrix, with its shift, and the right-hand sides that are solved with it."""

    view: SolverView
    request: Request
    budget: Budget

    @cached_property
    def layout(self) -> Layout:
        """That of the shifted matrix. Products are made with the unshifted one."""
        layout = self.view.layout.shifted(self.view.shift)
        return layout._replace(is_hermitian=self._probe()) if self.view.is_operator else layout

    @cached_property
    def referee(self) -> tuple[Array, Callable[[int, Array], float]]:
        return self.view.referee(self.request)

    @property
    def tolerances(self) -> Array:
        return self.referee[0]

    @cached_property
    def diagonal(self) -> Array | None:
        diagonal = self.view.diagonal
        return None if diagonal is None else diagonal + self.view.shift

    @property
    def may_be_definite(self) -> bool:
        return self.layout.is_hermitian and (self.diagonal is None or has_one_sign(self.diagonal))

    def require_entries(self) -> None:
        if self.view.is_operator:
            raise UnavailableError("A is an operator, without entries")

    def matrix(self) -> Matrix:
        """Return the entries, with the shift, as an array or in CSR form."""
        self.require_entries()
        return with_shift(self.view.compact, self.view.shift)

    def multiply(self, vectors: Array) -> Array:
        return self.view.multiply(vectors)

    def products(self, counts: list[int], bits: int = 64) -> Load:
        """The load of each column's products. The columns go in step, and share each pass."""
        product = self.view.layout.product(bits)
        return product.shared(self.halves * sum(counts), max(counts, default=0))

    @property
    def halves(self) -> int:
        """A real matrix takes a complex vector in two products."""
        return 1 if self.request.b.dtype == self.view.layout.dtype else 2

    def applications(self, inverse: Inverse, counts: list[int]) -> Load:
        halves = 1 if self.request.b.dtype == self.layout.dtype else 2
        return inverse.application.shared(halves * sum(counts), max(counts, default=0))

    def apply(self, inverse: Inverse, vector: Array) -> Array:
        if vector.dtype == self.layout.dtype:
            return inverse.solve(vector)
        return inverse.solve(vector.real.copy()) + 1j * inverse.solve(vector.imag.copy())

    def _probe(self) -> bool:
        """Test uᴴAv = (Au)ᴴv, since an operator may have no transpose."""
        diagonal = np.ones(self.view.shape[0]) if self.diagonal is None else self.diagonal
        u, v = probes = probe_vectors(diagonal, 2).astype(self.request.b.dtype)
        Au, Av = self.multiply(probes)
        return bool(abs(np.vdot(u, Av) - np.vdot(Au, v)) <= 1e-11 * (abs(u) @ abs(Av)))


def with_shift(matrix: Matrix, shift: Array | complex) -> Matrix:
    if not (np.any(shift) or np.iscomplexobj(shift)):
        return matrix
    if sp.issparse(matrix):
        return sp.csr_array(matrix + sp.diags_array(np.full(matrix.shape[0], shift)))
    shifted = matrix.astype(np.result_type(matrix, shift))
    shifted[np.diag_indices_from(shifted)] += shift
    return shifted


def has_one_sign(values: Array) -> bool:
    return bool((values.real > 0).all() or (values.real < 0).all())


def worst_residuals(histories: list[Array]) -> Array:
    """Return the largest at each iteration. A history that has ended keeps its last value."""
    length = max(map(len, histories), default=1)
    padded = [np.pad(history, (0, length - len(history)), "edge") for history in histories]
    return np.max([np.zeros(length), *padded], axis=0)
