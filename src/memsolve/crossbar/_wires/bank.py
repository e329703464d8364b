"""Tiles that are read together, by one call of a kernel."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from memsolve._checks import Array
from memsolve._threads import run_side_by_side
from memsolve.crossbar._kernels import tiles as kernels
from memsolve.crossbar._kernels.chunks import run_kernel

#: Tiles on the same output lines are cut into runs, so that there are about so many to share out.
_RUNS = 32
#: In device reads: of a tile's converters, and of bringing one crosspoint up to its age.
_TILE_WORK, _AGEING_WORK = 1000, 10


class _Plan(NamedTuple):
    """The jobs of a summed product, and where the outputs of each run belong."""

    jobs: Array
    run_starts: Array
    firsts: Array
    lengths: Array


class Bank:
    """The `TileReadout`s of a matrix, with the row and the column at which each begins.

    It holds no state of its own, so any number of banks may share a tile.
    """

    def __init__(self, readouts: Sequence[Any], corners: Any, shape: tuple[int, int]) -> None:
        self._readouts, self._shape = readouts, shape
        self._addresses = np.array([readout.registers.ctypes.data for readout in readouts])
        self._corners = np.array(corners)
        self._shapes = np.array([readout.circuit.shape for readout in readouts])
        self._crosspoints = int(self._shapes.prod(axis=1).sum())
        self._plans: dict[bool, _Plan] = {}

    def multiply(self, vectors: Array, transposed: bool) -> Array:
        """Return the sum of the tiles' products with each row of a stack."""
        if transposed not in self._plans:
            self._plans[transposed] = self._plan(transposed)
        jobs, run_starts, firsts, lengths = self._plans[transposed]
        jobs["count"] = len(vectors)
        outputs = np.zeros((len(firsts), len(vectors), lengths.max()))
        self._read(run_starts, jobs, vectors, transposed, True, outputs)
        total = np.zeros((len(vectors), self._shape[transposed]))
        kernels.add_slots(outputs, firsts, lengths, total)
        return total

    def multiply_apart(
        self, vectors: Array, group_starts: Array, counts: Array, transposed: bool
    ) -> Array:
        """Return the products of each group of tiles with the first ``counts[group]`` vectors."""
        jobs, sizes = self._jobs(transposed), np.diff(group_starts)
        jobs["slot"], jobs["count"] = (
            np.repeat(np.arange(len(sizes)), sizes),
            np.repeat(counts, sizes),
        )
        jobs["first_output"] = self._corners[:, int(transposed)]
        outputs = np.zeros((len(sizes), len(vectors), self._shape[transposed]))
        self._read(group_starts, jobs, vectors, transposed, True, outputs)
        return outputs

    def currents(self, vectors: Array, halvings: Any = 0) -> Array:
        """Return each tile's outputs without any gain. Its inputs follow those of the last."""
        jobs, (heights, widths) = self._jobs(False), self._shapes.T
        jobs["first_input"], jobs["slot"] = np.cumsum(widths) - widths, np.arange(len(jobs))
        jobs["count"], jobs["halvings"] = len(vectors), halvings
        runs = min(len(jobs), _RUNS)
        outputs = np.zeros((len(jobs), len(vectors), heights.max()))
        self._read(np.arange(runs + 1) * len(jobs) // runs, jobs, vectors, False, False, outputs)
        return outputs

    def calibrate(self) -> None:
        """Read each tile's probe, and take the change since programming for its drift."""
        probes, halvings, weights, references = self._probes
        readings = np.einsum("ti,ti->t", self.currents(probes, halvings)[:, 0], weights)
        self._exchange(readings / np.where(references > 0, references, np.inf))

    def events(self) -> Counter[str]:
        """Return what all reads of these tiles have taken."""
        return read_events(self._exchange(np.zeros(len(self._addresses))))

    @cached_property
    def _probes(self) -> tuple[Array, Array, Array, Array]:
        trims = [readout.trim for readout in self._readouts]
        weights = np.zeros((len(trims), self._shapes[:, 0].max()))
        for row, trim in zip(weights, trims, strict=True):
            row[: len(trim.probe_weights)] = trim.probe_weights
        probes = np.concatenate([trim.probe for trim in trims])[None]
        halvings = np.array([trim.probe_halvings for trim in trims])
        return probes, halvings, weights, np.array([trim.reference for trim in trims])

    def _exchange(self, drifts: Array) -> Array:
        copies = np.empty(len(drifts), kernels.REGISTERS)
        kernels.exchange_registers(self._addresses, drifts, copies)
        return copies

    def _jobs(self, transposed: bool) -> Array:
        jobs = np.zeros(len(self._addresses), kernels.JOB)
        jobs["tile"], jobs["first_input"] = self._addresses, self._corners[:, 1 - transposed]
        return jobs

    def _plan(self, transposed: bool) -> _Plan:
        spans = np.c_[self._corners[:, int(transposed)], self._shapes[:, int(transposed)]]
        stripes = defaultdict(list)
        for tile, span in enumerate(spans.tolist()):
            stripes[tuple(span)].append(tile)
        most = -(-len(spans) // _RUNS)
        runs = [
            s[first : first + most] for s in stripes.values() for first in range(0, len(s), most)
        ]
        jobs, sizes = self._jobs(transposed)[np.concatenate(runs)], list(map(len, runs))
        jobs["slot"] = np.repeat(np.arange(len(runs)), sizes)
        firsts, lengths = spans[[run[0] for run in runs]].T.copy()
        return _Plan(jobs, np.cumsum([0, *sizes]), firsts, lengths)

    def _read(
        self,
        run_starts: Array,
        jobs: Array,
        vectors: Array,
        transposed: bool,
        has_gains: bool,
        outputs: Array,
    ) -> None:
        # The kernel checks no index.
        if (has_gains and vectors.shape[1] != self._shape[not transposed]) or jobs[
            "count"
        ].max() > len(vectors):
            raise ValueError(f"tiles of shape {self._shape} cannot read a stack of {vectors.shape}")
        self._follow_ageing()
        vectors = np.require(vectors, float, ["C", "W"])  # any other kind would be compiled anew
        work = (self._crosspoints / 5 + _TILE_WORK * len(jobs)) * len(vectors)
        arguments = run_starts, jobs, vectors, transposed, has_gains, outputs
        run_kernel(kernels.read_tiles, len(run_starts) - 1, work, *arguments, keep=self._readouts)

    def _follow_ageing(self) -> None:
        is_stale = np.empty(len(self._addresses), bool)
        if kernels.find_stale(self._addresses, is_stale):
            stale = np.flatnonzero(is_stale)
            work = _AGEING_WORK * int(self._shapes[stale].prod(axis=1).sum())
            run_side_by_side(lambda index: self._readouts[stale[index]].refresh(), len(stale), work)


def read_events(registers: Array) -> Counter[str]:
    """Return the hardware events of the reads that some tiles' registers have counted."""
    reads, backward = registers["reads"], registers["transposed_reads"]
    forward, rows, columns = reads - backward, registers["rows"], registers["columns"]
    return Counter(
        read_cycles=int(reads.sum()),
        device_reads=int(reads @ registers["devices"]),
        input_conversions=int(forward @ columns + backward @ rows),
        output_conversions=int(forward @ rows + backward @ columns),
        clipped_outputs=int(registers["clipped"].sum()),
    )
