"""Programming and noisy products beside CrossSim and AIHWKit, where they are importable.

All get one matrix, Joshi's programming error and read noise that is redrawn for each product.
memsolve and AIHWKit also convert each output to 8 bits; CrossSim is spared that.
"""

from collections.abc import Callable
from importlib import metadata
from importlib.util import find_spec
from typing import NamedTuple

import numpy as np
from timing import race, report

from memsolve.crossbar import JoshiDevice, PCMCrossbar

SIZE, BATCH = 2000, 64


class Simulator(NamedTuple):
    name: str
    program: Callable[[], object]
    multiply: Callable[[np.ndarray], np.ndarray]


def ours(A: np.ndarray) -> Simulator:
    crossbar = PCMCrossbar(JoshiDevice(), devices_per_element=1, readout="parallel", rng=0)
    return Simulator("memsolve", lambda: crossbar.program(A), crossbar.matvec)


def crosssim(A: np.ndarray) -> Simulator:
    """One offset core in float32, which is its fastest mode with read noise."""
    from simulator import AnalogCore, CrossSimParameters

    parameters = CrossSimParameters()
    parameters.core.style = "OFFSET"
    parameters.core.rows_max = parameters.core.cols_max = 0
    device = parameters.xbar.device
    device.Rmin, device.Rmax = 4.0001e4, 4e6
    device.programming_error.enable, device.programming_error.model = True, "PCMJoshi"
    device.read_noise.enable, device.read_noise.model = True, "NormalProportionalDevice"
    device.read_noise.magnitude = 0.04
    single = A.astype(np.float32)
    core = AnalogCore(single, params=parameters)
    name = f"CrossSim {version('CrossSim')}"
    return Simulator(name, lambda: core.set_matrix(single), lambda x: core @ x.astype(np.float32))


def aihwkit(A: np.ndarray) -> Simulator:
    """Its compiled inference tile, with read noise collapsed onto the outputs as ours is."""
    import torch
    from aihwkit.inference import PCMLikeNoiseModel
    from aihwkit.simulator.configs import InferenceRPUConfig, WeightNoiseType
    from aihwkit.simulator.tiles import InferenceTile

    config = InferenceRPUConfig(noise_model=PCMLikeNoiseModel(), drift_compensation=None)
    config.forward.w_noise_type, config.forward.w_noise = WeightNoiseType.PCM_READ, 0.02
    config.forward.out_bound, config.forward.out_res, config.forward.out_noise = 40, 254, 0
    tile, weights = InferenceTile(*A.shape, config).eval(), torch.tensor(A, dtype=torch.float32)

    def program() -> None:
        tile.set_weights(weights)
        tile.program_weights()

    def multiply(x: np.ndarray) -> np.ndarray:
        with torch.no_grad():
            rows = tile(torch.tensor(np.atleast_2d(x.T), dtype=torch.float32))
        return rows.numpy().T.reshape(x.shape)

    return Simulator(f"AIHWKit {version('aihwkit')}", program, multiply)


def version(distribution: str) -> str:
    try:
        return metadata.version(distribution)
    except metadata.PackageNotFoundError:
        return "(version unknown)"


def main() -> None:
    rng = np.random.default_rng(0)
    A = rng.uniform(-1, 1, (SIZE, SIZE))
    x, X = rng.normal(size=SIZE), rng.normal(size=(SIZE, BATCH))
    us = ours(A)
    for module, build in (("simulator", crosssim), ("aihwkit", aihwkit)):
        if find_spec(module) is None:
            print(f"{build.__name__} is not importable, so it is left out")
            continue
        pair = us, build(A)
        jobs = {
            "programming": [simulator.program for simulator in pair],
            "noisy product": [lambda s=s: s.multiply(x) for s in pair],
            f"batch of {BATCH}": [lambda s=s: s.multiply(X) for s in pair],
        }
        for job, tasks in jobs.items():
            times = race(*tasks, rounds=3)
            report(f"{job}, n = {SIZE} / {pair[1].name}", *times, "> 1×", speedup=True)
        errors = [np.linalg.norm(s.multiply(x) - A @ x) / np.linalg.norm(A @ x) for s in pair]
        print(f"  relative product error: ours {errors[0]:.3f}, theirs {errors[1]:.3f}")


if __name__ == "__main__":
    main()
