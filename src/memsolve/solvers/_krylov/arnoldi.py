"""The Arnoldi process with its least-squares problem, for a stack of systems in step."""

from collections.abc import Callable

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
        #: Which systems have a space that can grow no further.
        self.broke_down = np.zeros(len(starts), bool)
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
    def residual_norms(self) -> Array:
        return np.abs(self._rotation[:, self.steps, 0])

    def gain_since(self, step: int) -> Array:
        """How far the squared residual norms have fallen since an earlier step."""
        return (np.abs(self._rotation[:, step : self.steps, 0]) ** 2).sum(axis=1)

    @property
    def solution_norms(self) -> Array:
        """‖y‖, which takes O(steps³), and so is zero at most of the late steps."""
        if self.steps % (1 + self.steps // 16):
            return np.zeros(len(self._basis))
        return np.linalg.norm(self.weights(), axis=1)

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
        self, vectors: Array, column: Array, subdiagonal: Array, directions: Array | None = None
    ) -> None:
        """Take the next basis vectors, and the next column of H with its subdiagonal entry."""
        j = self.steps
        if j == self._triangle.shape[1]:
            self._grow(is_flexible=directions is not None)
        if directions is not None:
            self._directions[:, j] = directions
        self._basis[:, j + 1], self.broke_down = vectors, subdiagonal == 0

        rotation = self._rotation
        rotated = (rotation[:, : j + 1, : j + 1] @ column[:, :, None])[:, :, 0]
        pivot = np.hypot(np.abs(rotated[:, j]), subdiagonal)
        if self.broke_down.any():
            # A product within the span of earlier ones gets weight zero.
            useless = ~(pivot > 10 * _BREAKDOWN * np.linalg.norm(column, axis=1))
            rotated[useless], pivot[useless] = 0, 1
            subdiagonal = np.where(useless, 1, subdiagonal)
        cosine, sine = rotated[:, j] / pivot, subdiagonal / pivot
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


class FlexibleArnoldi(Arnoldi):
    """Flexible GMRES (Saad, 1993): the least residual over any directions that it is given."""

    def __init__(self, starts: Array, most_steps: int) -> None:
        super().__init__(starts, most_steps)
        self.running_residuals = starts

    def extend(self, directions: Array, multiply: Callable[[Array], Array]) -> Array:
        """Add a direction for each system, and return their products."""
        products = multiply(directions)
        # An overflowing product counts as none, which ends the cycle.
        is_usable = np.abs(products).max(axis=1, keepdims=True) < 1e150
        column, rest, subdiagonal = self.orthogonalise(np.where(is_usable, products, 0))
        self.append(divide(rest, subdiagonal), column, subdiagonal, directions)

        last = self._rotation[:, self.steps]
        sine_squared = (np.abs(last[:, : self.steps]) ** 2).sum(axis=1)
        kept = scale(self.running_residuals, sine_squared)
        self.running_residuals = add(kept, last[:, self.steps].conj() * last[:, 0], self.newest)
        return products

    def safer_solution(self, system: int) -> Array | None:
        """Return an earlier solution, if that has less residual plus rounding error of its y.

        On a singular matrix, late steps gain nothing and make y enormous.
        """
        j = self.steps
        projected = self._rotation[system, : j + 1, 0]
        residuals = np.sqrt(np.cumsum(np.abs(projected[::-1]) ** 2)[::-1])[1:]
        weights = np.cumsum(np.linalg.inv(self._triangle[system, :j, :j]) * projected[:j], axis=1)
        bounds = residuals + _BREAKDOWN * np.abs(weights).sum(axis=0)
        steps = 1 + int(np.argmin(np.nan_to_num(bounds, nan=np.inf)))
        return self.solutions(slice(system, system + 1), steps) if steps < j else None

    def keep(self, which: Array) -> None:
        super().keep(which)
        self.running_residuals = self.running_residuals[which]
