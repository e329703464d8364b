"""Running a study on an executor. A backend knows one kind, and `dispatch` keeps it busy."""

from memsolve._sweep.executors.dispatch import Runner, check_executor, open_runner

__all__ = ["Runner", "check_executor", "open_runner"]
