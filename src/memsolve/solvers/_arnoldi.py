"""The Arnoldi process with its least-squares problem, for a stack of systems in step."""

import numpy as np

from memsolve._checks import Array
from memsolve.solvers._vectors import add, combine, divide, norms, project_out, scale

_BREAKDOWN = 1e-15  # a new direction this small, relative to its product, is rounding error
_FIRST_CAPACITY = 12


class Arnoldi:
    """Minimises ‖start − Σ yⱼ·productⱼ‖ as products are added, for starts of norm 1.

    The Hessenberg matrix is kept as Qᴴ·H = R, with Qᴴ explicit, so that a step takes a fixed
    number of array operations. Storage grows with use, up to `most_steps`.
    """

    def __init__(self, starts: Array, most_steps: int, *, is_precise: bool = True) -> None:
        self.steps = 0
        #: The norms of the parts of the last products that were new to the space.
        self.couplings = np.ones(len(starts))
        self._most_steps, self._is_precise = most_steps, is_precise
        self._basis = starts[:, None, :]
        self._rotation = np.ones((len(starts), 1, 1), starts.dtype)
        self._triangle = np.empty((len(starts), 0, 0), starts.dtype)
        self._directions = self._basis[:, :0]

    @property
    def newest(self) -> Array:
        """The basis vectors to be multiplied next."""
        return self._basis[:, self.steps]

    @property
    def broke_down(self) -> Array:
        """Which systems have a space that can grow no further."""
        return self.couplings == 0

    @property
    def residual_norms(self) -> Array:
        return np.abs(self._rotation[:, self.steps, 0])

    def gain_since(self, step: int) -> Array:
        """How far the squared residual norms have fallen since an earlier step."""
        return (np.abs(self._rotation[:, step : self.steps, 0]) ** 2).sum(axis=1)

    def add(self, products: Array, directions: Array | None = None) -> None:
        """Take the products with `newest` or, in the flexible method, with `directions`."""
        column, rest, below = self.orthogonalise(products)
        self.append(divide(rest, below), column, below, directions)

    def orthogonalise(self, products: Array) -> tuple[Array, Array, Array]:
        """Return the overlaps of `products` with the basis, what is left, and its norm.

        A norm is zero where what is left is only rounding error.
        """
        basis = self._basis[:, : self.steps + 1]
        column, rest = np.zeros(basis.shape[:2], products.dtype), products
        if self._is_precise and self.steps > 3:
            # Most of a product lies along the last two vectors, which are cheap to take out first.
            column[:, -2:], rest = project_out(basis[:, -2:], rest)
        for _ in range(2):  # classical Gram–Schmidt; twice is as good as modified
            overlaps, rest = project_out(basis, rest)
            column += overlaps
            lengths = norms(rest)
            has_cancelled = 2 * lengths < np.linalg.norm(overlaps, axis=1)
            if not (self._is_precise and has_cancelled.any()):
                break
        is_rounding = ~(lengths > _BREAKDOWN * np.linalg.norm(column, axis=1))
        return column, rest, np.where(is_rounding, 0, lengths)

    def append(
        self, vectors: Array, column: Array, below: Array, directions: Array | None = None
    ) -> None:
        """Take the next basis vectors, and the next column of H with the entry `below` it."""
        j = self.steps
        if j == self._triangle.shape[1]:
            self._grow(is_flexible=directions is not None)
        if directions is not None:
            self._directions[:, j] = directions
        self._basis[:, j + 1], self.couplings = vectors, below

        rotation = self._rotation
        rotated = (rotation[:, : j + 1, : j + 1] @ column[:, :, None])[:, :, 0]
        pivot = np.hypot(np.abs(rotated[:, j]), below)
        if self.broke_down.any():
            # A product within the span of earlier ones gets weight zero.
            useless = ~(pivot > 10 * _BREAKDOWN * np.linalg.norm(column, axis=1))
            rotated[useless], pivot[useless], below = 0, 1, np.where(useless, 1, below)
        cosine, sine = rotated[:, j] / pivot, below / pivot
        rotated[:, j] = pivot
        self._triangle[:, : j + 1, j] = rotated
        rotation[:, j + 1, : j + 1] = -sine[:, None] * rotation[:, j, : j + 1]
        rotation[:, j, : j + 1] *= cosine.conj()[:, None]
        rotation[:, j, j + 1], rotation[:, j + 1, j + 1] = sine, cosine
        self.steps += 1

    def weights(self, which: Array | slice = slice(None), steps: int | None = None) -> Array:
        """Return the minimisers y, over all steps or only the first `steps`."""
        j = self.steps if steps is None else steps
        return np.linalg.solve(self._triangle[which, :j, :j], self._rotation[which, :j, :1])[..., 0]

    def solutions(self, which: Array | slice = slice(None), steps: int | None = None) -> Array:
        weights = self.weights(which, steps)
        vectors = self._directions if self._directions.shape[1] else self._basis
        return combine(weights, vectors[which, : weights.shape[1]])

    def residuals(self, which: Array | slice = slice(None)) -> Array:
        last = self._rotation[which, self.steps, : self.steps + 1]
        return combine(last.conj() * last[:, :1], self._basis[which, : self.steps + 1])

    def next_residuals(self, previous: Array) -> Array:
        """Like `residuals`, in two operations, from those of the step before."""
        last = self._rotation[:, self.steps]
        kept = (np.abs(last[:, : self.steps]) ** 2).sum(axis=1)  # the last rotation's sine squared
        return add(scale(previous, kept), last[:, self.steps].conj() * last[:, 0], self.newest)

    def trusted_steps(self, system: int) -> int:
        """The step at which the residual, with the rounding error of its weights, is least.

        On a singular matrix, later steps gain nothing but enormous weights.
        """
        j = self.steps
        projected = self._rotation[system, : j + 1, 0]
        residuals = np.sqrt(np.cumsum(np.abs(projected[::-1]) ** 2)[::-1])[1:]
        weights = np.cumsum(np.linalg.inv(self._triangle[system, :j, :j]) * projected[:j], axis=1)
        bounds = residuals + _BREAKDOWN * np.abs(weights).sum(axis=0)
        return 1 + int(np.argmin(np.nan_to_num(bounds, nan=np.inf)))

    def keep(self, which: Array) -> None:
        """Drop all other systems."""
        self._basis, self._directions = self._basis[which], self._directions[which]
        self._rotation, self._triangle = self._rotation[which], self._triangle[which]
        self.couplings = self.couplings[which]

    def _grow(self, *, is_flexible: bool) -> None:
        count, _, size = self._basis.shape
        steps = min(max(2 * self.steps, _FIRST_CAPACITY), self._most_steps)

        def enlarged(old: Array, *shape: int) -> Array:
            new = np.zeros((count, *shape), old.dtype)
            new[:, : old.shape[1], : old.shape[2]] = old
            return new

        self._basis = enlarged(self._basis, steps + 1, size)
        self._rotation = enlarged(self._rotation, steps + 1, steps + 1)
        self._triangle = enlarged(self._triangle, steps, steps)
        if is_flexible:
            self._directions = enlarged(self._directions, steps, size)
