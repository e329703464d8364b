"""A digest of work large enough to be shared between threads. Child processes import it."""

import hashlib

import numpy as np

import memsolve
from memsolve import gallery
from memsolve.crossbar import PCMCrossbar


def fingerprint(seed):
    digest, rng = hashlib.sha256(), np.random.default_rng(0)
    dense, sparse = (
        gallery.model_covariance(1100),
        gallery.model_covariance_operator(12_000).band(6),
    )
    for matrix in (dense, sparse):
        X = rng.normal(size=(matrix.shape[0], 7))
        for readout in ("serial", "parallel"):
            crossbar = PCMCrossbar(devices_per_element=1, readout=readout, rng=seed)
            crossbar.program(matrix).wait(100)
            crossbar.calibrate()
            digest.update((crossbar @ X[:, 0]).tobytes() + (crossbar @ X).tobytes())
        digest.update(memsolve.solve(matrix, X[:, 0], band=3, rng=seed).x.tobytes())
    return digest.hexdigest()
