"""Set-up, products and drift beside AIHWKit and CrossSim.

python benchmarks/peers.py [aihwkit] [crosssim]

All get one matrix, Joshi's programming error and read noise that is redrawn for each product: first
on tiles of 256 × 256 with 0.35 Ω wires, and then on one array without wires. memsolve and AIHWKit
also convert to 8 bits; CrossSim is spared that. Each peer is raced in a process of its own, so that
a broken one cannot end the run.
"""

import subprocess
import sys
from collections.abc import Callable
from functools import partial
from importlib import metadata
from typing import NamedTuple

import numpy as np
from timing import race, report

from memsolve.crossbar import JoshiDevice, PCMCrossbar, Tile, TiledMemory

SIZE, SIDE, OHMS, BATCH, DAY = 2048, 256, 0.35, 64, 86_400.0
LONGEST_RACE = 900  # s
#: A peer gets no batch if that many single products would take it longer than this.
LONGEST_BATCH = 5  # s


class Simulator(NamedTuple):
    program: Callable[[], object]
    multiply: Callable[[np.ndarray], np.ndarray]
    drift: Callable[[], object] | None = None


def ours(A: np.ndarray, is_tiled: bool) -> Simulator:
    memory = PCMCrossbar(JoshiDevice(), devices_per_element=1, readout="parallel", rng=0)
    if is_tiled:
        memory = TiledMemory(Tile(JoshiDevice(), wire_resistance=OHMS, rng=0), (SIDE, SIDE))

    def drift() -> None:
        memory.wait(max(DAY, memory.describe().age / 20))  # far enough to change every device
        memory.calibrate()

    return Simulator(partial(memory.program, A), memory.matvec, drift if is_tiled else None)


def crosssim(A: np.ndarray, is_tiled: bool) -> Simulator:
    """In float32. Tiles are pairs of arrays, and one array is an offset core, its fastest."""
    from simulator import AnalogCore, CrossSimParameters

    parameters = CrossSimParameters()
    parameters.core.style = "BALANCED" if is_tiled else "OFFSET"
    parameters.core.rows_max = parameters.core.cols_max = SIDE * is_tiled
    device, wires = parameters.xbar.device, parameters.xbar.array.parasitics
    device.Rmin, device.Rmax = 4.0001e4, 4e6
    device.programming_error.enable, device.programming_error.model = True, "PCMJoshi"
    device.read_noise.enable, device.read_noise.model = True, "NormalProportionalDevice"
    device.read_noise.magnitude = 0.04
    if is_tiled:
        wires.enable, wires.Rp_row, wires.Rp_col = True, OHMS, OHMS
    single = A.astype(np.float32)
    core = AnalogCore(single, params=parameters)
    return Simulator(partial(core.set_matrix, single), lambda x: core @ x.astype(np.float32))


def aihwkit(A: np.ndarray, is_tiled: bool) -> Simulator:
    """Its compiled inference tiles, with read noise collapsed onto the outputs as ours is.

    It is spared its drift compensation, which makes its set-up and its drift many times slower.
    """
    import torch
    from aihwkit.inference import PCMLikeNoiseModel
    from aihwkit.nn import AnalogLinear
    from aihwkit.simulator.configs import InferenceRPUConfig, WeightNoiseType

    config = InferenceRPUConfig(noise_model=PCMLikeNoiseModel(), drift_compensation=None)
    config.mapping.max_input_size = config.mapping.max_output_size = SIDE * is_tiled
    config.mapping.weight_scaling_omega = 1.0
    read = config.forward
    read.w_noise_type, read.w_noise = WeightNoiseType.PCM_READ, 0.02
    read.out_bound, read.out_res, read.out_noise = 12 if is_tiled else 40, 254, 0
    if is_tiled:
        read.ir_drop, read.ir_drop_g_ratio = 1.0, 1 / (OHMS * 25e-6)
    layer = AnalogLinear(*A.shape[::-1], bias=False, rpu_config=config).eval()
    weights = torch.tensor(A, dtype=torch.float32)

    def program() -> None:
        layer.set_weights(weights)
        layer.program_analog_weights()

    def multiply(x: np.ndarray) -> np.ndarray:
        with torch.no_grad():
            rows = layer(torch.tensor(np.atleast_2d(x.T), dtype=torch.float32))
        return rows.numpy().T.reshape(x.shape)

    return Simulator(program, multiply, partial(layer.drift_analog_weights, DAY))


PEERS = {"aihwkit": aihwkit, "crosssim": crosssim}


def compare(peer: str, is_tiled: bool) -> None:
    rng = np.random.default_rng(0)
    A, x, X = (rng.normal(size=shape) for shape in ((SIZE, SIZE), SIZE, (SIZE, BATCH)))
    pair = PEERS[peer](A, is_tiled), ours(A, is_tiled)
    chip = f"tiles of {SIDE} with wires" if is_tiled else "one array without wires"
    print(f"{peer} {version(peer)}, n = {SIZE}, {chip}")

    def run(job: str, tasks: list) -> tuple[float, float]:
        theirs, own = race(*tasks, rounds=3)
        report(f"  {job}", own, theirs, "", speedup=True)
        return theirs, own

    set_up = run("set-up", [s.program for s in pair])
    product = run("product", [partial(s.multiply, x) for s in pair])
    if (repaid := (set_up[1] - set_up[0]) / (product[0] - product[1])) > 0:
        print(f"  our set-up is repaid after {np.ceil(repaid):.0f} products")
    if product[0] * BATCH < LONGEST_BATCH:
        run(f"batch of {BATCH}", [partial(s.multiply, X) for s in pair])
    errors = [np.linalg.norm(s.multiply(x) - A @ x) / np.linalg.norm(A @ x) for s in pair]
    print(f"  relative product error: theirs {errors[0]:.3f}, ours {errors[1]:.3f}")
    if all(s.drift for s in pair):
        run("drift", [s.drift for s in pair])


def version(distribution: str) -> str:
    try:
        return metadata.version(distribution)
    except metadata.PackageNotFoundError:
        return "(version unknown)"


def main(peers: list[str]) -> None:
    for peer in peers:
        command = [sys.executable, "-u", __file__, "--alone", peer]
        try:
            subprocess.run(command, stderr=subprocess.PIPE, timeout=LONGEST_RACE, check=True)
        except subprocess.SubprocessError as error:
            lines = (error.stderr or b"").decode(errors="replace").strip().splitlines()
            has_raised = getattr(error, "returncode", None) == 1 and lines
            print(f"skipped {peer}: {lines[-1] if has_raised else error}", flush=True)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--alone"]:
        for is_tiled in (True, False):
            compare(sys.argv[2], is_tiled)
    else:
        main(sys.argv[1:] or list(PEERS))
