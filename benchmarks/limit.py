"""Find limits on programming error, and check each on seeds that the search has not seen.

python benchmarks/limit.py [--size 120] [--searches 3] [--seeds 40]

A limit holds if at least 90% of the fresh seeds succeed at 0.85 times it, and at most 50% at 1.4
times. The budget is twice the exact products that devices without programming error take.
"""

import argparse
import warnings
from collections.abc import Callable

import numpy as np

import memsolve
from memsolve import gallery
from memsolve.crossbar import ComputationalMemory, DatasheetDevice, PCMCrossbar, Tile

FACTORS = (0.85, 1.0, 1.4)
Factory = Callable[[float, np.random.Generator], ComputationalMemory]


def pairs(error: float, rng: np.random.Generator) -> PCMCrossbar:
    device = DatasheetDevice(programming_error=error, read_noise=0.01)
    return PCMCrossbar(device, signs="differential", readout="parallel", rng=rng)


def tile(error: float, rng: np.random.Generator) -> Tile:
    return Tile(DatasheetDevice(programming_error=error, read_noise=0.01), rng=rng)


def successes(A: np.ndarray, b: np.ndarray, memories: list, budget: int) -> int:
    """Count with plain solves, so that the check shares no code with the search."""
    with warnings.catch_warnings(action="ignore", category=memsolve.ConvergenceWarning):
        solutions = [memsolve.solve(A, b, memory=memory, maxiter=budget) for memory in memories]
    return sum(s.converged and not s.fallback and s.digital_matvecs <= budget for s in solutions)


def check(name: str, A: np.ndarray, memory: Factory, searches: int, seeds: int) -> int:
    b = np.random.default_rng(0).normal(size=len(A))
    budget = 2 * memsolve.solve(A, b, memory=memory(0, np.random.default_rng(0))).digital_matvecs
    print(f"{name}, n = {len(A)}, within {budget} exact products")
    held = 0
    for search in range(searches):
        found = memsolve.find_limit(
            A, b, memory, good=0.0, bad=200.0, max_products=budget, rng=search
        )
        counts = []
        for place, factor in enumerate(FACTORS):
            fresh = np.random.default_rng([search, place, 1]).spawn(seeds)
            memories = [memory(factor * found.limit, rng) for rng in fresh]
            counts.append(successes(A, b, memories, budget))
        holds = counts[0] >= 0.9 * seeds and counts[-1] <= 0.5 * seeds
        held += holds
        low, high = found.interval
        shares = ", ".join(f"{n} at {factor}×" for n, factor in zip(counts, FACTORS, strict=True))
        print(
            f"  limit {found.limit:.3g} µS ({low:.3g}–{high:.3g}) from {len(found.runs)} runs; "
            f"of {seeds} fresh seeds {shares}: {'holds' if holds else 'MISSED'}",
            flush=True,
        )
    return held


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--size", type=int, default=120)
    parser.add_argument("--searches", type=int, default=3)
    parser.add_argument("--seeds", type=int, default=40)
    options = parser.parse_args()
    problems = [
        ("Model matrix in pairs", gallery.model_covariance(options.size), pairs),
        ("Sample covariance in pairs", gallery.sample_covariance(options.size, rng=0), pairs),
        ("Boundary integral on a tile", gallery.boundary_integral(options.size), tile),
    ]
    held = sum(check(*problem, options.searches, options.seeds) for problem in problems)
    print(f"{held} of {len(problems) * options.searches} limits hold")


if __name__ == "__main__":
    main()
