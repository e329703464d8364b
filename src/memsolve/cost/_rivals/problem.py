"""What each kind of rival is given, and what it hands back."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import scipy.sparse as sp

from memsolve._checks import Array
from memsolve.cost._digital import Load, pass_over, price
from memsolve.cost._hardware import Host
from memsolve.cost._report import Cost
from memsolve.solvers.internal import ExactMatrix, Request, safe_norms

#: Up to this share of non-zeros, sparse methods are tried on a matrix that came as a dense array.
_SPARSE_SHARE = 0.2
#: A rival is hopeless once it costs this many times the cheapest, in energy and in time.
_HOPELESS = 10
#: Even so it may finish, if that takes no more steps or bytes than these: a second or two.
QUICK_STEPS, QUICK_TRAFFIC = 1000, 1e10


class Run(NamedTuple):
    """One method on all right-hand sides, as plain counts."""

    name: str
    converged: bool
    residuals: Array  # by iteration; of a block, the largest
    products: int
    vector_operations: int
    setup: tuple[Load, ...]
    solving: tuple[Load, ...]  # everything after the set-up, products and vector work included
    note: str = ""


class Omission(NamedTuple):
    """A rival that could not be tried."""

    name: str
    reason: str


class UnavailableError(Exception):
    """Says why a factorisation or a hierarchy could not be built."""


class Inverse(NamedTuple):
    """An exact or approximate inverse on the host."""

    name: str
    apply: Callable[[Array], Array]  # to one vector of the matrix's own dtype
    setup: tuple[Load, ...]
    application: Load
    is_definite: bool  # Hermitian and of one sign, as CG needs


@dataclass(eq=False)
class Budget:
    """Tells when a slow rival can no longer matter, however many right-hand sides there are."""

    host: Host
    limit: Cost = field(default_factory=lambda: Cost(np.inf, np.inf))  # for one right-hand side

    def learn(self, run: Run, columns: int) -> None:
        if run.converged:
            loads = *run.setup, *(load.times(1 / columns) for load in run.solving)
            first = price(loads, self.host)
            self.limit = Cost(*np.minimum(self.limit, _HOPELESS * np.array(first)))

    def is_spent(self, loads: Sequence[Load]) -> bool:
        spent = price(loads, self.host)
        return spent.energy >= self.limit.energy and spent.time >= self.limit.time


STOPPED = f"stopped, at over {_HOPELESS} times the cost of the cheapest"


@dataclass(frozen=True, eq=False)
class Problem:
    engine: Any  # an SolverState, or a FitEngine
    exact: ExactMatrix
    request: Request
    product: Load  # one with `exact`
    budget: Budget
    conversion: tuple[Load, ...] = ()  # what it took to get `exact` from the caller's A

    @property
    def halves(self) -> int:
        """As in a mixed-precision solve, a real matrix takes a complex vector in two products."""
        return 1 if self.request.b.dtype == self.exact.dtype else 2

    @cached_property
    def diagonal(self) -> Array | None:
        A = self.exact.matrix
        if callable(getattr(A, "diagonal", None)):
            return np.array(A.diagonal())
        return np.array(A.band(0).diagonal()) if callable(getattr(A, "band", None)) else None

    @cached_property
    def is_hermitian(self) -> bool:
        return is_hermitian(self.exact)

    @property
    def may_be_definite(self) -> bool:
        return (self.diagonal is None or has_one_sign(self.diagonal)) and self.is_hermitian

    @cached_property
    def _sparse(self) -> "Problem | None":
        A = self.exact.matrix
        if not is_mostly_zero(A):
            return None
        sparse = ExactMatrix(sp.csr_array(A))
        product = pass_over(sparse.matrix)
        return replace(self, exact=sparse, product=product, conversion=(self.product,))

    def require_entries(self) -> Any:
        if self.exact.is_operator:
            raise UnavailableError("A is an operator, without entries")
        return self.exact.matrix

    def as_sparse(self) -> "Problem":
        """The same problem with A in CSR form, into which an expert would put it if that pays."""
        if sp.issparse(self.require_entries()):
            return self
        if self._sparse is None:
            raise UnavailableError("A is dense")
        return self._sparse


Kind: TypeAlias = Callable[[Problem], Iterable[Run | Omission]]


def is_mostly_zero(matrix: Array) -> bool:
    return bool(np.count_nonzero(matrix) <= _SPARSE_SHARE * matrix.size)


def has_one_sign(values: Array) -> bool:
    return bool((values.real > 0).all() or (values.real < 0).all())


def is_hermitian(exact: ExactMatrix) -> bool:
    """Test uᴴAv = (Au)ᴴv on two fixed vectors, which serves for operators too."""
    u, v = probes = np.random.default_rng(0).normal(size=(2, exact.size)).astype(exact.dtype)
    products = exact.multiply(probes)
    mismatch = abs(np.vdot(u, products[1]) - np.vdot(products[0], v))
    return bool(mismatch <= 1e-10 * safe_norms(products).max())
