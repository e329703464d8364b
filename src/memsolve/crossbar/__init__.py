"""Simulated hardware: memories that store a matrix and multiply it with vectors."""

from memsolve.crossbar._crossbar import PCMCrossbar
from memsolve.crossbar._devices.measured import fit_device
from memsolve.crossbar._devices.pcm import PCMDevice
from memsolve.crossbar._devices.published import HermesDevice, JoshiDevice
from memsolve.crossbar._fixed_point import FixedPointMemory
from memsolve.crossbar._ideal import IdealMemory
from memsolve.crossbar._memory import ComputationalMemory
from memsolve.crossbar._sliced import SlicedMemory
from memsolve.crossbar._tiled import TiledMemory

__all__ = [
    "ComputationalMemory",
    "FixedPointMemory",
    "HermesDevice",
    "IdealMemory",
    "JoshiDevice",
    "PCMCrossbar",
    "PCMDevice",
    "SlicedMemory",
    "TiledMemory",
    "fit_device",
]
