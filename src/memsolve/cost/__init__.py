"""Model estimates of energy and time, from the counts of a real run. Nothing here is measured."""

from memsolve.cost._baseline import Baseline
from memsolve.cost._compare import compare
from memsolve.cost._comparison import Comparison
from memsolve.cost._estimate import estimate
from memsolve.cost._hardware import HERMES, HERMES_FOUR_PHASE, PROTOTYPE, TEN_ARRAYS, Hardware
from memsolve.cost._host import CPU, GH200, GPU, H100, Host
from memsolve.cost._report import Cost, Estimate
from memsolve.cost._verdict import Verdict

__all__ = [
    "CPU",
    "GH200",
    "GPU",
    "H100",
    "HERMES",
    "HERMES_FOUR_PHASE",
    "PROTOTYPE",
    "TEN_ARRAYS",
    "Baseline",
    "Comparison",
    "Cost",
    "Estimate",
    "Hardware",
    "Host",
    "Verdict",
    "compare",
    "estimate",
]
