"""What the other packages of memsolve may use of this one, beside its public names.

To judge many runs of one problem, call `run_rivals` once and `Rivals.gain` for each run.
"""

from memsolve.cost._comparison import ledger_of
from memsolve.cost._report import with_unit
from memsolve.cost._rivals.survey import Rivals, run_rivals
from memsolve.cost._verdict import Verdict, right_hand_sides

__all__ = ["Rivals", "Verdict", "ledger_of", "right_hand_sides", "run_rivals", "with_unit"]
