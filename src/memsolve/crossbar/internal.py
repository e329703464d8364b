"""What the other packages of memsolve may use of this one, beside its public names."""

from memsolve.crossbar._devices.base import Device
from memsolve.crossbar._devices.empirical import are_working, group_times
from memsolve.crossbar._devices.partial import without_stuck
from memsolve.crossbar._devices.tables import read_table, seconds
from memsolve.crossbar._interface.counters import Counters
from memsolve.crossbar._interface.memory import MemoryFaultError
from memsolve.crossbar._interface.parts import (
    check_memory,
    describe_whole,
    expect_digits,
    hardware_events,
    multiply,
    next_read_age,
    overtime,
    read_back,
    require_transpose,
    reserve,
    round_inputs,
    spawn,
    with_only,
)
from memsolve.crossbar._interface.room import require_room
from memsolve.crossbar._kernels.host import dense_product
from memsolve.crossbar._saving.states import capture, restore

__all__ = [
    "Counters",
    "Device",
    "MemoryFaultError",
    "are_working",
    "capture",
    "check_memory",
    "dense_product",
    "describe_whole",
    "expect_digits",
    "group_times",
    "hardware_events",
    "multiply",
    "next_read_age",
    "overtime",
    "read_back",
    "read_table",
    "require_room",
    "require_transpose",
    "reserve",
    "restore",
    "round_inputs",
    "seconds",
    "spawn",
    "with_only",
    "without_stuck",
]
