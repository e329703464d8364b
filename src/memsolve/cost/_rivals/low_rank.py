"""CG with a pivoted Cholesky factor of low rank as preconditioner, as for Gaussian processes."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.linalg

from memsolve._checks import Array
from memsolve.cost._loads import Load, real_operations
from memsolve.cost._rivals.iterate import Column, run_method
from memsolve.cost._rivals.problem import Inverse, Problem, Run, UnavailableError
from memsolve.cost._rivals.rounded_factors import scaled_single
from memsolve.cost._rivals.task import Task

_MOST_RANK, _LEAST_RANK = 600, 16
#: The side of the diagonal block whose least eigenvalue estimates the noise term.
_NOISE_BLOCK = 128
#: Pivoting ends once its columns are so short that they hold little more than their pivots.
_SHORT_COLUMN = 4
#: It also ends once the whole remainder is this share of the noise, and CG needs two steps.
_NEGLIGIBLE = 1e-5
#: So few steps cannot repay a float32 copy, with its restart and its checks in float64.
_FEW_STEPS = 8


class LowRank(NamedTuple):
    """sign·A ≈ factorᵀ·conj(factor) + noise·I, apart from what is left on the diagonal."""

    factor: Array  # a row for each pivot
    noise: float
    sign: float
    block: int


def low_rank_cg(task: Task) -> Iterator[Run]:
    """Lower the rank for as long as that pays. The full rank may still suit a larger size."""
    sample, scales = task.sample, task.budget.scales
    sample.require_entries()
    if sample.layout.is_sparse or not (sample.may_be_definite and task.view.layout.is_hermitian):
        raise UnavailableError("A is sparse" if sample.layout.is_sparse else "A is not definite")
    assert sample.diagonal is not None
    found = _pivot(task.view.compact, np.sign(sample.diagonal[0].real))
    runs: dict[int, Run] = {}
    rank, least = len(found.factor), np.inf
    while rank >= _LEAST_RANK // 2 or not runs:
        [runs[rank]] = _run(sample, found, rank)
        if (energy := task.budget.energy(runs[rank], 1)) >= least:
            break
        rank, least = 2 * rank // 3, energy
    for rank in {min(runs, key=lambda r: task.budget.energy(runs[r], s)): 0 for s in scales}:
        if task.is_sequence:
            yield from task.run(partial(_run, found=found, rank=rank))
        else:
            yield runs[rank]
    steps = len(runs[rank].residuals) - 1
    if runs[rank].converged and steps > _FEW_STEPS:
        inverse_lengths = 1 / _lengths(task.view.compact)
        single = scaled_single(task.view.compact, inverse_lengths, inverse_lengths)
        yield from task.run(partial(_run_in_single, found=found, rank=rank, single=single))


def _pivot(A: Array, sign: float) -> LowRank:
    """Factorise A without its noise term, with which the factor could not have a low rank."""
    size = len(A)
    block = min(_NOISE_BLOCK, max(1, size // 4))
    chosen = np.argsort(-np.abs(A[0]))[:block]  # near neighbours, whose kernel is all but singular
    noise = max(0.0, scipy.linalg.eigvalsh(sign * A[np.ix_(chosen, chosen)])[0])
    left = sign * A.diagonal().real - noise
    floor = max(_NEGLIGIBLE * noise / size, 1e-14 * left.max())
    factor = np.zeros((min(_MOST_RANK, size // 2), size), A.dtype)
    lengths: list[float] = []
    for rank, row in enumerate(factor):
        pivot = int(left.argmax())
        is_flat = rank >= _LEAST_RANK and np.mean(lengths[-_LEAST_RANK:]) < _SHORT_COLUMN
        # Where the noise was overrated, what is left turns indefinite.
        if left[pivot] <= max(floor, -left.min()) or is_flat:
            break
        column = sign * A[pivot].conj() - factor[:rank, pivot].conj() @ factor[:rank]
        column[pivot] = left[pivot]
        row[:] = column / np.sqrt(left[pivot])
        squares = np.abs(row) ** 2
        lengths.append(squares.sum() / left[pivot])
        left -= squares
    if not lengths or max(lengths) < _SHORT_COLUMN:
        raise UnavailableError("A is not near a matrix of low rank")
    return LowRank(factor[: len(lengths)], noise, sign, block)


def _run(problem: Problem, found: LowRank, rank: int) -> Iterator[Run]:
    inverse, setup = _inverse(problem, found, rank)
    run = run_method(problem, f"low-rank CG, rank {rank}", Column.run_cg, inverse)
    yield run._replace(setup=setup)


def _run_in_single(problem: Problem, found: LowRank, rank: int, single: Array) -> Iterator[Run]:
    """The same with float32 products, as our own solver may have. `single` has a unit diagonal."""
    inverse, setup = _inverse(problem, found, rank)
    layout, lengths = problem.view.layout, _lengths(problem.view.compact)

    def multiply(vector: Array) -> Array:
        size = np.abs(scaled := lengths * vector).max()
        product = single @ (scaled / size).astype(f"{vector.dtype.kind}{vector.itemsize // 2}")
        return size * lengths * product + problem.view.shift * vector

    method = partial(Column.run_single_cg, multiply=multiply)
    run = run_method(problem, f"low-rank CG, rank {rank}, float32", method, inverse)
    yield run._replace(setup=(*setup, layout.product(), layout.writing(32)))


def _lengths(A: Array) -> Array:
    lengths = np.sqrt(np.abs(A.diagonal()))
    return np.where(lengths > 0, lengths, 1)


def _inverse(problem: Problem, found: LowRank, rank: int) -> tuple[Inverse, tuple[Load, ...]]:
    """Invert the factor's product plus a diagonal, by Woodbury's identity, and count the factor."""
    if not problem.may_be_definite:
        raise UnavailableError("A is not definite")
    factor, sign, dtype = found.factor[:rank], found.sign, found.factor.dtype
    unshifted = sign * problem.view.compact.diagonal().real
    left = np.maximum(unshifted - (np.abs(factor) ** 2).sum(axis=0), found.noise)
    diagonal = np.maximum(left + sign * np.real(problem.view.shift), 1e-12 * unshifted.max())
    weighted = factor / np.sqrt(diagonal)
    core = scipy.linalg.cho_factor(np.eye(rank) + weighted.conj() @ weighted.T)

    def solve(vector: Array) -> Array:
        weights = scipy.linalg.cho_solve(core, factor.conj() @ (vector / diagonal))
        return sign * (vector - weights @ factor) / diagonal

    # The rank stays as it is at any size. Pivots are taken in blocks, as in a factorisation.
    held = factor.nbytes
    gram = Load(real_operations(factor.size * rank / 2, dtype), held, held, 64, True, (1, 1, 1))
    small = Load(real_operations(rank**3 / 6, dtype), is_blocked=True, growth=(0, 0, 0))
    noise = small._replace(operations=real_operations(2 * found.block**3 / 3, dtype))
    application = Load(real_operations(2 * factor.size, dtype), 2 * held, held, growth=(1, 1, 1))
    inverse = Inverse("low rank", solve, (gram, small), application, is_definite=True)
    return inverse, (noise, gram._replace(traffic=2 * held))
