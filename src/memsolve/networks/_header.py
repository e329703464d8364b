"""Finding the header among titles, comments and other rows above the values."""

import itertools
import re
from collections import Counter
from dataclasses import dataclass

from memsolve.networks._rows import PEEK, Row, tidy
from memsolve.networks._vocabulary import (
    MISSING,
    is_comment,
    is_identifier,
    is_number,
    is_sample_trait,
)

_ROWS_TO_SEARCH = 100


@dataclass(frozen=True)
class GCTSize:
    """What the second line of a GCT file declares. Only version 1.3 has the last two."""

    genes: int
    samples: int
    annotation_columns: int = 0
    annotation_rows: int = 0


def take_gct_size(rows: list[Row]) -> tuple[GCTSize | None, list[Row]]:
    """Return the declared size of a GCT file, if this is one, and the rows that follow it."""
    for position, (version, size) in enumerate(itertools.pairwise(rows[:10])):
        counts = size.text.split(None, 5)
        is_size = len(counts) in (2, 4) and all(count.isdecimal() for count in counts)
        if is_size and re.fullmatch(r"#1[.,][23]", version.text.strip()):
            return GCTSize(*map(int, counts)), rows[position + 2 :]
    return None, rows


def split_at_header(rows: list[Row], header_line: int | None) -> tuple[list[str], list[Row]]:
    """Return a heading for each column, and the rows below the header without comments."""
    table = [row for row in rows if not is_comment(row.text)]
    if header_line is None:
        header = _find_header(table[:_ROWS_TO_SEARCH], rows)
    else:
        chosen = [row for row in rows if row.line == header_line]
        if not chosen:
            raise ValueError(f"line {header_line} is empty. header_line= counts lines from 1.")
        header = chosen[0]
    body = [row for row in table if row.line > header.line]
    if not body:
        raise ValueError(f"there are no values below the header on line {header.line}.")

    headings = [tidy(cell) for cell in header.cells()]
    if is_comment(header.text):
        headings[0] = headings[0].lstrip("# ")
    if _lacks_corner(headings, body):
        headings.insert(0, "")
    return headings, body


def _lacks_corner(headings: list[str], body: list[Row]) -> bool:
    """R writes no heading above the row names, so that the header is one cell short."""
    widths = Counter(row.width() for row in body[:20])
    if widths.most_common(1)[0][0] != len(headings) + 1:
        return False
    last_rows = [row.cells() for row in body[:20][-3:]]
    # The cell too many may also be an empty one at the end, or a value that lost its heading.
    only_trailing_separator = headings[-1] and not any(cells[-1] for cells in last_rows)
    names_come_second = not any(is_number(cell) for cells in last_rows for cell in cells[1:2])
    has_corner = (not headings[0] or is_identifier(headings[0])) and not names_come_second
    return not only_trailing_separator and not has_corner


def _find_header(head: list[Row], rows: list[Row]) -> Row:
    peeks = {row.line: row.cells(PEEK) for row in head}
    value_count = max((sum(map(is_number, cells)) for cells in peeks.values()), default=0)
    if value_count == 0:
        raise ValueError(
            "no expression values were found. Expected a table of numbers with a header, and "
            "tabs, commas or semicolons between the cells."
        )

    # Titles and export details fill few cells; the header is among the full rows above the values.
    filled = {line: 1 + sum(map(bool, cells[1:])) for line, cells in peeks.items()}
    full = [row for row in head if filled[row.line] >= max(2, 0.75 * value_count)]
    numeric = [row for row in full if _is_numeric(peeks[row.line])]
    first_numeric = next(
        (row for row in numeric if not is_sample_trait(peeks[row.line][0])), head[-1]
    )
    textual = [row for row in full if row.line < first_numeric.line and _has_text(peeks[row.line])]
    distinct = [row for row in textual if _share_distinct(row) >= 0.9]

    if labelled := [row for row in distinct if any(map(is_identifier, peeks[row.line]))]:
        return max(labelled, key=lambda row: filled[row.line])
    if _is_numeric_header(first_numeric, head[-1], has_rival=bool(distinct)):
        return first_numeric
    widest = max((filled[row.line] for row in distinct), default=0)
    distinct = [row for row in distinct if filled[row.line] >= widest - 1]
    if len(distinct) > 1:
        lines = " and ".join(str(row.line) for row in distinct)
        raise ValueError(f"lines {lines} could each be the header. Choose with header_line=.")
    if distinct or textual:
        return max(distinct or textual, key=_share_distinct)

    above = [row for row in rows if row.line < first_numeric.line and row.text.startswith("#")]
    if above and above[-1].width() == first_numeric.width():
        return above[-1]
    raise ValueError(
        f"the table seems to have no header: line {first_numeric.line} already holds numbers. "
        "Add a header, or point to it with header_line=."
    )


def _is_numeric(cells: list[str]) -> bool:
    numbers = sum(map(is_number, cells))
    texts = sum(cell not in MISSING and not is_number(cell) for cell in cells)
    # A row of values may have many annotations, but they do not stand between its numbers.
    ends_in_numbers = all(is_number(cell) or cell in MISSING for cell in cells[-2:])
    return numbers >= max(texts, 1) or (numbers >= 2 and ends_in_numbers)


def _has_text(cells: list[str]) -> bool:
    return any(cell not in MISSING and not is_number(cell) for cell in cells[1:])


def _share_distinct(row: Row) -> float:
    cells = row.text.rstrip().split("\t")[1:]
    return len(set(cells)) / max(len(cells), 1)


def _is_numeric_header(row: Row, last: Row, *, has_rival: bool) -> bool:
    """Whether the numbers in `row` are names, such as Entrez identifiers."""
    cells = row.cells()
    if has_rival or _share_distinct(row) < 0.9:
        return False
    if any(map(is_identifier, [cells[0], cells[-1]])):
        return True
    lacks_corner = not cells[0] or len(cells) == last.width() - 1
    return lacks_corner and all(cell.isdecimal() for cell in cells if cell)
