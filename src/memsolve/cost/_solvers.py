"""All that the cost model knows of our solvers. No other file here reaches into them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from scipy.linalg.blas import dsymv

from memsolve import _checks
from memsolve._checks import Array, Matrix
from memsolve._threads import single_threaded_blas
from memsolve.cost._chip import Chip
from memsolve.cost._counts import SolveCounts
from memsolve.cost._layout import Layout, compact, layout_of
from memsolve.cost._loads import Load, vector_work
from memsolve.cost._settings import memory_settings
from memsolve.crossbar import ComputationalMemory, Description, HostMemory, IdealMemory
from memsolve.solvers import CG, GMRES, Solution
from memsolve.solvers.internal import RTOL, LeastSquares, Request, Setup, Solver, state_of

__all__ = ["RTOL", "LeastSquares", "Request", "Solver", "SolverView"]

Loads: TypeAlias = dict[str, tuple[Load, ...]]
_STEP_OPERATIONS = 7  # on vectors, which come with any product at the least


class _Matrices:
    """What is learnt once of a solver's matrices, and serves all its shifts and twins."""

    def __init__(self, matrix: Any, dtype: np.dtype[Any], operator_entries: int | None) -> None:
        self.matrix, self._dtype, self._operator_entries = matrix, dtype, operator_entries

    @cached_property
    def layout(self) -> Layout:
        if (entries := self._operator_entries) is None:
            with single_threaded_blas():
                return layout_of(self.matrix)
        is_sparse = Layout(entries, self.matrix.shape[0] ** 2, self._dtype).is_sparse
        return Layout(entries, entries, self._dtype, growth=1 if is_sparse else 2)

    @cached_property
    def compact(self) -> Matrix:
        return compact(self.matrix, self.layout)


@dataclass(frozen=True, eq=False)
class SolverView:
    """A solver, as it is or with another use of its memories."""

    solver: Solver | LeastSquares
    matrices: _Matrices
    stored: _Matrices  # what its memory holds: A, a stand-in or a preconditioner
    #: The shift by which it differs from the solver that was compared.
    added_shift: Any = 0
    inner_reduction: float = 0.0
    uses_memory: bool = True
    uses_outer_memory: bool = True

    @classmethod
    def of(cls, solver: Solver | LeastSquares, operator_entries: int | None) -> "SolverView":
        state = state_of(solver)
        state.require_own_matrix()
        exact, setup = state.exact, state.setup
        if exact.is_operator and operator_entries is None:
            raise ValueError(
                "A is an operator, whose products have no known cost; pass operator_entries=, the "
                "number of entries in a matrix whose product takes as much work"
            )
        if operator_entries is not None:
            if not exact.is_operator:
                raise ValueError(
                    "operator_entries is for an operator, but A has entries to count; leave it out"
                )
            operator_entries = _checks.integer("operator_entries", operator_entries, 1)
        dtype = _checks.double_dtype(getattr(exact.matrix, "dtype", None))
        whole = _Matrices(exact.matrix, dtype, operator_entries)
        part = setup.stand_in if setup.preconditioner is None else setup.preconditioner
        return cls(solver, whole, whole if part is None else _Matrices(part, dtype, None))

    @property
    def _state(self) -> Any:
        return state_of(self.solver)

    # The matrix

    @property
    def shape(self) -> tuple[int, int]:
        return self._state.exact.shape

    @property
    def is_operator(self) -> bool:
        return self._state.exact.is_operator

    @property
    def is_least_squares(self) -> bool:
        return self._state.is_least_squares

    @property
    def damp(self) -> float:
        return self._state.damp

    @property
    def layout(self) -> Layout:
        """That of A. Like `compact` and `diagonal`, it leaves the shift out."""
        return self.matrices.layout

    @property
    def compact(self) -> Matrix:
        return self.matrices.compact

    @property
    def diagonal(self) -> Array | None:
        A = self.matrices.matrix
        if callable(getattr(A, "diagonal", None)):
            return np.array(A.diagonal())
        return np.array(A.band(0).diagonal()) if callable(getattr(A, "band", None)) else None

    @property
    def shift(self) -> Any:
        return 0 if (shift := self._state.exact.shift) is None else shift

    @property
    def stand_in(self) -> Matrix | None:
        return self._state.setup.stand_in

    @property
    def preconditioner(self) -> Matrix | None:
        return self._state.setup.preconditioner

    @property
    def stored_layout(self) -> Layout:
        """A band keeps its width as the matrix grows, however full it is at this size."""
        is_band = self.stand_in is not None and self._state.options["band"] is not None
        return self.stored.layout._replace(growth=1) if is_band else self.stored.layout

    def multiply(self, vectors: Array) -> Array:
        """Multiply a stack with the shifted matrix."""
        if self.is_operator:
            return self._state.exact.multiply(vectors)
        A, layout = self.compact, self.layout
        if layout.is_sparse:
            return (A @ vectors.T).T + self.shift * vectors
        if layout.is_symmetric and len(vectors) == 1 and A.dtype == vectors.dtype == float:
            # One triangle is read here too, which halves the time.
            product = dsymv(1.0, A.T if A.flags.c_contiguous else A, vectors[0])
            return product + self.shift * vectors
        return self._state.exact.multiply(vectors)

    # Solving

    def request(self, b: Any, x0: Any, rtol: float, atol: float, maxiter: int | None) -> Request:
        return self._state.request(b, x0, rtol, atol, maxiter, None)

    def referee(self, request: Request) -> tuple[Array, Callable[[int, Array], float]]:
        """Return each column's tolerance, and the norm of an answer that must be within it."""
        problem = self._state.problem(request)

        def miss(column: int, x: Array) -> float:
            norm = problem.evaluate(np.array([column]), x[None]).norms.max() * problem.units[column]
            return float(np.nan_to_num(norm, nan=np.inf, posinf=np.inf))

        return problem.tolerance, miss

    def run(self, request: Request) -> Solution:
        state = self._state
        if not self.uses_memory:
            return state.run_control(request, keeps_outer_memory=self.uses_outer_memory)
        system = state.system if self.uses_outer_memory else replace(state.system, outer=None)
        return replace(state, system=system, inner_reduction=self.inner_reduction).run(request)

    def run_watched(self, request: Request, watch: Callable[[Array, list[Load]], None]) -> Solution:
        """Solve on copies on the host, and after each refinement show x and the work so far."""
        exact = self._state.exact
        meters = [(self.layout, 64, lambda: exact.products)]
        for _, setup, memory, layout in self._memories:
            meters.append((layout, memory.entry_bits or 64, partial(_products, setup, layout)))
        before = [meter() for *_, meter in meters]
        block = len(request.b) * (1 if request.b.dtype == self.layout.dtype else 2)

        def callback(x: Array) -> None:
            counts = [meter() - start for (*_, meter), start in zip(meters, before, strict=True)]
            loads = [
                layout.product(bits).shared(count, count / block)
                for (layout, bits, _), count in zip(meters, counts, strict=True)
            ]
            vectors = _STEP_OPERATIONS * min(self.shape) * sum(counts) * len(request.b) / block
            watch(x, [*loads, vector_work(vectors, request.b.dtype, request.b.size)])

        return self.run(replace(request, callback=callback))

    def has_made(self, solution: Solution) -> bool:
        return self._state.has_made(solution)

    # Other solvers for the same matrix

    def shifted(self, shift: Any) -> "SolverView":
        assert isinstance(self.solver, Solver)
        return replace(self, solver=self.solver.shifted(shift), added_shift=np.asarray(shift))

    def shifted_like(self, other: "SolverView") -> "SolverView":
        return (
            self.shifted(other.added_shift) if isinstance(other.added_shift, np.ndarray) else self
        )

    def without_chips(self) -> "SolverView":
        outer = self._state.outer_setup
        is_on_host = outer is not None and outer.memory.describe().readout == "host"
        return replace(self, uses_memory=False, uses_outer_memory=is_on_host)

    def on_host(self, precision: Any, *, keeps_stand_in: bool) -> "SolverView":
        """Return our solver with a copy on the host as its memory.

        A copy of lower `precision` gets the default method and a float32 outer memory. With None
        it is in float64, and the inner solver is the user's.
        """
        state, options = self._state, dict[str, Any]()
        memory = IdealMemory() if precision is None else HostMemory(precision)
        if precision is not None and not self.is_operator:
            options["outer_memory"] = HostMemory("float32")
        if precision is None and isinstance(state.inner, CG | GMRES):
            options["inner"] = state.inner
        A = self.matrices.matrix if self.is_operator else self.compact
        if self.is_least_squares:
            fit = LeastSquares(A, damp=self.damp, memory=memory, **options)
            return SolverView(fit, self.matrices, self.matrices)
        if keeps_stand_in:
            kept = ("band", "approximation", "preconditioner")
            options |= {name: state.options[name] for name in kept}
        solver = Solver(A, memory=memory, scaling=state.options["scaling"], **options)
        if state.exact.shift is not None:
            solver = solver.shifted(state.exact.shift)
        return SolverView(solver, self.matrices, self.stored if keeps_stand_in else self.matrices)

    # Counting

    @cached_property
    def _memories(self) -> list[tuple[str, Setup, Description, Layout]]:
        """Each memory in use, with the prefix of its parts and the layout of what it holds."""
        state = self._state
        found = [("", state.setup, self.stored_layout)] * self.uses_memory
        if self.uses_outer_memory and state.outer_setup is not None:
            found.append(("outer ", state.outer_setup, self.layout))
        return [(prefix, setup, setup.memory.describe(), layout) for prefix, setup, layout in found]

    @property
    def readout(self) -> str | None:
        """That of the first memory that has devices."""
        return next((each.readout for _, _, each, _ in self._memories if each.is_analog), None)

    def host_work(self, solution: Solution, *, is_twin: bool = False) -> tuple[Loads, Loads]:
        """Return the host's loads in the set-up and in this solve, by the name of each part.

        The memory of a twin is on the host even if it does not describe itself so.
        """
        work, dtype = solution.work, solution.x.dtype
        product = self.layout.product().shared(solution.digital_matvecs, work.digital_passes)
        setup: Loads = {"scaling": tuple(self._scaling())}
        solving: Loads = {"digital products": (product,)}
        for prefix, _, memory, layout in self._memories:
            if memory.readout == "host" or (is_twin and memory.readout is None):
                bits = memory.entry_bits or 64
                products = solution.outer_matvecs if prefix else solution.analog_matvecs
                passes = work.outer_passes if prefix else work.inner_passes
                load = layout.product(bits).shared(_whole_products(products, layout), passes)
                solving[f"{prefix or 'inner '}products"] = (load,)
                setup[f"{prefix or 'inner '}copy"] = (layout.writing(bits),)
        entries = max(self.shape) * max(1, solution.digital_matvecs // (work.digital_passes or 1))
        solving["vector work"] = (
            vector_work(work.vector_operations - work.basis_operations, dtype, entries),
            vector_work(work.basis_operations, dtype, entries, work.basis_entries),
        )
        return setup, solving

    def _scaling(self) -> Iterator[Load]:
        """The passes over a matrix that scale it, which the control needs too."""
        state = self._state
        is_of_stored = self.preconditioner is None or self.is_operator
        scaled = [(state.setup, self.stored if is_of_stored else self.matrices)]
        if self.uses_outer_memory and state.outer_setup is not None:
            scaled.append((state.outer_setup, self.matrices))
        for setup, source in scaled:
            layout = self.stored_layout if source is self.stored else self.layout
            size = (state.exact if source is self.matrices else source).matrix.size
            yield layout.product().times(setup.scaling_operations / max(1, size))

    def count(self, solution: Solution) -> SolveCounts:
        work, chips = solution.work, {}
        for prefix, setup, memory, layout in self._memories:
            if memory.readout != "host":
                events = work.outer_memory if prefix else work.memory
                counts = setup.programmed_entries, setup.programming, events
                chips[prefix] = Chip.of(memory, *counts, layout.growth)
        age = work.age if self.readout and solution.analog_matvecs else None
        setup_loads, solving = self.host_work(solution)
        notes = tuple(self._notes(solution))
        return SolveCounts(solving, setup_loads, chips, age, notes, not self.skipped_programming)

    def _notes(self, solution: Solution) -> Iterator[str]:
        if self.preconditioner is not None:
            yield "The set-up of your preconditioner is left out, here and for M on the host."
        if not solution.work.is_vector_work_complete:
            yield "The vector work of your inner solver is not counted, which flatters the memory."
        if self.skipped_programming:
            yield (
                "The memory was used as it stood, so its programming is left out: the transfer of "
                "the matrix, and every step of program and verify."
            )
        if solution.fallback:
            yield "The solve gave up the memory and went on digitally."
        if not solution.converged:
            yield f"The solve did not converge ({solution.status})."

    @property
    def skipped_programming(self) -> bool:
        setups = [setup for _, setup, memory, _ in self._memories if memory.readout != "host"]
        return any(each.programmed_entries and not each.programming.programs for each in setups)

    def settings(self) -> dict[str, Any]:
        """Every setting of the solver and its memories. A matrix is given by its outline."""
        state = self._state
        options = {
            name: _outline(value) if hasattr(value, "shape") and np.ndim(value) else value
            for name, value in state.options.items()
        }
        options |= {"program": not self.skipped_programming, "shift": state.exact.shift}
        outer: ComputationalMemory | None = state.outer_setup and state.outer_setup.memory
        return {
            "matrix": _outline(state.exact.matrix) | {"hermitian": self.layout.is_hermitian},
            "solver": {"kind": type(self.solver).__name__} | options,
            "memory": memory_settings(state.memory),
            "outer_memory": None if outer is None else memory_settings(outer),
        }


def _products(setup: Setup, layout: Layout) -> float:
    return _whole_products(setup.memory.counters.matvecs, layout)


def _whole_products(matvecs: int, layout: Layout) -> float:
    """A complex product is two real ones, each with the real part above the imaginary."""
    return matvecs / 2 if layout.dtype.kind == "c" else matvecs


def _outline(matrix: Any) -> dict[str, Any]:
    container = "sparse" if sp.issparse(matrix) else type(matrix).__name__
    return {
        "container": container,
        "shape": matrix.shape,
        "dtype": str(getattr(matrix, "dtype", "")),
    }
