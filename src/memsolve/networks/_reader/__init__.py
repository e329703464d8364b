"""The table reader: from bytes (`files`) to `cells`, to their `layout`, to a `table`."""

from memsolve.networks._reader.table import read_expression

__all__ = ["read_expression"]
