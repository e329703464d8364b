"""Program-and-verify, pulse by pulse."""

from typing import NamedTuple

import numpy as np
from numpy import float32

from memsolve._checks import Array
from memsolve.crossbar._kernels.compiler import kernel
from memsolve.crossbar._kernels.fastmath import exp2, normal_pair, stream_key

_BATCH = 1024  # devices whose loop state stays in the first-level cache


class PulseModel(NamedTuple):
    """Conductances in µS. Currents are fractions of the largest, counted down from it."""

    reset: float32
    span: float32
    current_spread: float32
    first_step: float32
    pulse_spread_octaves: float32
    verify_noise: float32
    margin: float32
    max_steps: int


@kernel
def program_and_verify(
    model: PulseModel,
    seed: int,
    operation: int,
    start: int,
    targets: Array,
    conductance: Array,
    pulses: Array,
    missed: Array,
) -> None:
    """Pulse a batch of devices together, and drop from it those that have arrived."""
    active = np.empty(_BATCH, np.uint32)
    goal = np.empty(_BATCH, float32)
    current = np.empty(_BATCH, float32)
    offset = np.empty(_BATCH, float32)
    step = np.empty(_BATCH, float32)
    state = np.empty(_BATCH, float32)
    pending = np.empty(_BATCH, np.uint32)
    zero, one = float32(0), float32(1)

    for first in range(0, len(targets), _BATCH):
        batch = targets[first : first + _BATCH]
        count = len(batch)
        key = stream_key(seed, operation, -1)
        for i in range(count):
            active[i] = first + i
            goal[i] = batch[i]
            # The first pulse aims along the nominal curve; each device's own is shifted.
            current[i] = np.sqrt(max(batch[i] - model.reset, zero) / model.span)
            offset[i] = model.current_spread * normal_pair(key, start + first + i)[0]
            step[i] = zero

        for pulse in range(1, model.max_steps + 1):
            key = stream_key(seed, operation, -1 - pulse)
            for i in range(count):
                write_noise, read_noise = normal_pair(key, start + active[i])
                crystalline = min(max(current[i] + offset[i], zero), one)
                nominal = model.reset + model.span * crystalline * crystalline
                state[i] = nominal * exp2(model.pulse_spread_octaves * write_noise)
                error = state[i] * (one + model.verify_noise * read_noise) - goal[i]
                pending[i] = abs(error) >= model.margin
                # Step against the error, and halve the step each time its sign flips.
                size = model.first_step if pulse == 1 else abs(step[i])
                size = size * float32(0.5) if error * step[i] > zero else size
                step[i] = -size if error > zero else size
                current[i] = min(max(current[i] + step[i], zero), one)

            kept = np.uint64(0)
            for i in range(count):
                device = active[i]
                conductance[device], pulses[device], missed[device] = state[i], pulse, pending[i]
                active[kept], goal[kept], offset[kept] = device, goal[i], offset[i]
                current[kept], step[kept] = current[i], step[i]
                kept += np.uint64(pending[i])
            count = int(np.int64(kept))
            if count == 0:
                break
