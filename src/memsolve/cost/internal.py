"""What the other packages of memsolve may use of this one, beside its public names.

To judge many runs of one problem, call `run_rivals` once and `Rivals.gain` for each run.
"""

from memsolve.cost._compare import Rivals, run_rivals
from memsolve.cost._comparison import ledger_of
from memsolve.cost._report import with_unit
from memsolve.cost._verdict import scope_of

__all__ = ["Rivals", "ledger_of", "run_rivals", "scope_of", "with_unit"]
