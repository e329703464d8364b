"""What the caller asked of one reading, and what the reader decided."""

from dataclasses import dataclass, field

from memsolve.networks._messages import listing


@dataclass
class Reading:
    """The arguments of `read_expression`. Each step fills in those that it settles."""

    genes: list[str] | None
    genes_in: str | None
    names: str | None
    ignore: list[str] | None
    keep: list[str]
    header_line: int | None
    decimal: str | None
    encoding: str | None
    sheet: str | int | None
    max_cells: int
    max_line_length: int
    separator: str | None = None  # A workbook has none.
    guessed_encoding: bool = False
    left_out: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def check_size(self, cells: int) -> None:
        if cells > self.max_cells:
            raise ValueError(f"it exceeds max_cells={self.max_cells:_}. Raise it if that is right.")

    def leave_out(self, names: list[str], reason: str) -> None:
        """Record rows or columns that were dropped, and warn unless the caller asked for it."""
        self.left_out += names
        if unasked := listing(name for name in names if name not in (self.ignore or ())):
            self.warnings.append(f"Left out {unasked}: {reason}. Use keep= or ignore= to decide.")

    def doubt(self, name: str, reason: str, *, refuse: bool = False) -> None:
        """Speak up about a row or column that stays in, unless the caller has vouched for it."""
        remedy = f"Pass ignore=[{name!r}] to drop it, or keep=[{name!r}] to confirm it."
        if name not in self.keep and self.ignore != []:
            if refuse and self.ignore is None:
                raise ValueError(f"{name!r} {reason}. {remedy}")
            self.warnings.append(f"Kept {name!r}, which {reason}. {remedy}")
