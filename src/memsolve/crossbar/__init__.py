"""Simulated hardware: memories that store a matrix and multiply it with vectors."""

from memsolve.crossbar._budget import ErrorBudget, error_budget
from memsolve.crossbar._circuits.array import ProgrammingReport
from memsolve.crossbar._composites.bit_sliced import BitSlicedMemory
from memsolve.crossbar._composites.sliced import SlicedMemory
from memsolve.crossbar._composites.tiled import TiledMemory
from memsolve.crossbar._devices.base import Device
from memsolve.crossbar._devices.datasheet import DatasheetDevice
from memsolve.crossbar._devices.measured import MeasuredDevice, fit_device
from memsolve.crossbar._devices.pcm import PCMDevice
from memsolve.crossbar._devices.published import HermesDevice, JoshiDevice, WanDevice
from memsolve.crossbar._interface.counters import Counters
from memsolve.crossbar._interface.description import Description
from memsolve.crossbar._interface.memory import ComputationalMemory, MemoryFaultError
from memsolve.crossbar._interface.transpose import Transpose
from memsolve.crossbar._memories.fixed_point import FixedPointMemory
from memsolve.crossbar._memories.host import HostMemory
from memsolve.crossbar._memories.ideal import IdealMemory
from memsolve.crossbar._memories.pcm_crossbar import PCMCrossbar
from memsolve.crossbar._memories.tile import Tile
from memsolve.crossbar._wires.compensation import CompensationReport
from memsolve.crossbar._wires.dissection import effective_conductance

__all__ = [
    "BitSlicedMemory",
    "CompensationReport",
    "ComputationalMemory",
    "Counters",
    "DatasheetDevice",
    "Description",
    "Device",
    "ErrorBudget",
    "FixedPointMemory",
    "HermesDevice",
    "HostMemory",
    "IdealMemory",
    "JoshiDevice",
    "MeasuredDevice",
    "MemoryFaultError",
    "PCMCrossbar",
    "PCMDevice",
    "ProgrammingReport",
    "SlicedMemory",
    "Tile",
    "TiledMemory",
    "Transpose",
    "WanDevice",
    "effective_conductance",
    "error_budget",
    "fit_device",
]
