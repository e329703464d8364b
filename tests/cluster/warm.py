"""Imported by the process that workers are forked from, so that each need not load the kernels."""

from memsolve import gallery, solve
from memsolve.crossbar import PCMCrossbar, Tile

for memory in (PCMCrossbar(rng=0), PCMCrossbar(readout="parallel", rng=0), Tile(rng=0)):
    solve(gallery.model_covariance(4), [1, 2, 3, 4], memory=memory)
    memory.rmatvec([1, 2, 3, 4])
