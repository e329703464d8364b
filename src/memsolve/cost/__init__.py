"""Model estimates of energy and time, from the counts of a real run. Nothing here is measured."""

from memsolve.cost._compare import compare
from memsolve.cost._comparison import Comparison
from memsolve.cost._estimate import estimate
from memsolve.cost._hardware import CPU, GPU, H100, HERMES, PROTOTYPE, TEN_ARRAYS, Hardware, Host
from memsolve.cost._report import Estimate

__all__ = [
    "CPU",
    "GPU",
    "H100",
    "HERMES",
    "PROTOTYPE",
    "TEN_ARRAYS",
    "Comparison",
    "Estimate",
    "Hardware",
    "Host",
    "compare",
    "estimate",
]
