"""The Arnoldi process with its least-squares problem, for a stack of systems in step."""

import numpy as np

from memsolve._checks import Array
from memsolve.solvers._vectors import combine, divide, norms, project_out

_BREAKDOWN = 1e-15  # a new direction this small, relative to its product, is rounding error
_FIRST_CAPACITY = 12


class Arnoldi:
    """Minimises ‖start − Σ yⱼ·productⱼ‖ as products are added, for starts of norm 1.

    The Hessenberg matrix is kept as Qᴴ·H = R, with Qᴴ explicit, so that a step takes a fixed
    number of array operations. Storage grows with use, up to `most_steps`.
    """

    def __init__(self, starts: Array, most_steps: int, *, passes: int = 2) -> None:
        self.steps = 0
        #: Systems whose space can grow no further.
        self.broke_down = np.zeros(len(starts), bool)
        self._most_steps, self._passes = most_steps, passes
        self._basis = starts[:, None, :]
        self._rotation = np.ones((len(starts), 1, 1), starts.dtype)
        self._triangle = np.empty((len(starts), 0, 0), starts.dtype)
        self._directions = self._basis[:, :0]

    @property
    def newest(self) -> Array:
        """The basis vectors to be multiplied next."""
        return self._basis[:, self.steps]

    @property
    def residual_norms(self) -> Array:
        return np.abs(self._rotation[:, self.steps, 0])

    def gain_since(self, step: int) -> Array:
        """How far the squared residual norms have fallen since an earlier step."""
        return (np.abs(self._rotation[:, step : self.steps, 0]) ** 2).sum(axis=1)

    def add(self, products: Array, directions: Array | None = None) -> None:
        """Take the products with `newest` or, in the flexible method, with `directions`."""
        column, rest = self.orthogonalise(products)
        below = self.length_of_rest(rest, column)
        self.append(divide(rest, below), column, below, directions)

    def orthogonalise(self, products: Array) -> tuple[Array, Array]:
        """Return the overlaps of `products` with the basis, and what is left of them."""
        basis = self._basis[:, : self.steps + 1]
        column, rest = project_out(basis, products)
        for _ in range(1, self._passes):  # classical Gram–Schmidt; twice is as good as modified
            overlaps, rest = project_out(basis, rest)
            column = column + overlaps
        return column, rest

    @staticmethod
    def length_of_rest(rest: Array, column: Array) -> Array:
        """Return the norms of what `orthogonalise` left, or zero where that is rounding error."""
        lengths = norms(rest)
        return np.where(lengths > _BREAKDOWN * np.linalg.norm(column, axis=1), lengths, 0)

    def append(
        self, vectors: Array, column: Array, below: Array, directions: Array | None = None
    ) -> None:
        """Take the next basis vectors, and the next column of H with the entry `below` it."""
        j = self.steps
        if j == self._triangle.shape[1]:
            self._grow(is_flexible=directions is not None)
        if directions is not None:
            self._directions[:, j] = directions
        self._basis[:, j + 1], self.broke_down = vectors, below == 0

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
        self.broke_down = self.broke_down[which]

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
