"""From the text of the value cells to an array."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from memsolve._extras import require
from memsolve.networks._rows import Row, tidy
from memsolve.networks._vocabulary import MISSING

_CELLS_PER_BLOCK = 200_000
_THREADS = 2
_CELLS_TO_FIND_MARK = 50_000


def _notation(decimal: str, thousands: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{thousands}'’ ]\d{{3}})+"
    return re.compile(
        rf"[-+]?(?:(?:{grouped}|\d+)(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:e[-+]?\d+)?"
        r"|[-+]?inf(?:inity)?",
        re.IGNORECASE,
    )


_NOTATIONS = {".": _notation(".", ","), ",": _notation(",", ".")}
_PLAIN_SIGNS = str.maketrans("−－．，", "--.,")
_OTHER_MARK = {".": ",", ",": "."}


def find_decimal_mark(rows: Sequence[Row], separator: str | None) -> str:
    """Return the decimal mark of rows of values. `separator` is None for a workbook."""
    undecided: dict[str, tuple[int, str]] = {}
    has_small_integers = has_long_integers = False
    marked = (row for row in rows if "." in row.text or "," in row.text)
    for line, cell in _first_cells(marked):
        fits = [mark for mark, notation in _NOTATIONS.items() if notation.fullmatch(cell)]
        if len(fits) == 1:
            return fits[0]
        if cell.isdecimal():
            has_small_integers |= len(cell) <= 3
            has_long_integers |= len(cell) > 3
        for mark in fits:
            if mark in cell:
                undecided.setdefault(mark, (line, cell))
    if not undecided:
        return "."

    # Every marked number is like 1.234 or 1,234: three decimals, or a count with thousands?
    mark, (line, cell) = next(iter(undecided.items()))
    if mark == ".":
        is_decimal = separator in (",", None) or (separator != ";" and not has_small_integers)
    else:
        is_decimal = separator == ";"
    if len(undecided) == 1 and (is_decimal or has_long_integers):
        return mark
    raise ValueError(
        f"{cell!r} on line {line} may have a decimal mark or a thousands separator, and no other "
        "number tells which. Pass decimal='.' or decimal=','."
    )


def _first_cells(rows: Iterable[Row]) -> Iterator[tuple[int, str]]:
    count = 0
    for row in rows:
        cells = row.cells()
        yield from ((row.line, _with_plain_signs(cell)) for cell in cells)
        count += len(cells)
        if count > _CELLS_TO_FIND_MARK:
            return


def _with_plain_signs(cell: str) -> str:
    if cell.isascii() and cell.isprintable():
        return cell
    return tidy(cell).translate(_PLAIN_SIGNS)


def parse_values(rows: Sequence[Row], headings: Sequence[str], decimal: str) -> np.ndarray:
    """Return the numbers in rows that have one cell for each heading."""
    values = np.empty((len(rows), len(headings)))
    step = max(1, _CELLS_PER_BLOCK // len(headings))

    def parse_block(start: int) -> None:
        block = rows[start : start + step]
        try:
            parsed = _parse_plain(block, decimal).reshape(len(block), len(headings))
        except ValueError:
            parsed = np.array([_parse_cells(row, headings, decimal) for row in block])
        values[start : start + step] = parsed

    if len(rows) > step:
        # Once glibc has freed an array this large, it reuses the parser's buffers from block to
        # block and stops asking the kernel for new pages. That saves a third of the time.
        np.empty(30 * 2**20, np.uint8)
    # The parser of pandas releases the GIL. Results come in order, and so does the first error.
    with ThreadPoolExecutor(_THREADS) as pool:
        list(pool.map(parse_block, range(0, len(rows), step)))
    return values


def _parse_plain(rows: Sequence[Row], decimal: str) -> np.ndarray:
    """Parse at the speed of pandas, or raise ValueError where a cell needs a closer look."""
    pandas = require("pandas", extra="networks")
    # The last cell keeps an empty one before it, and keeps 'True' from being read as 1.
    text = "\t".join([*(row.text for row in rows), "0"])
    if "\0" in text or _OTHER_MARK[decimal] in text:
        raise ValueError
    # As one long column, since pandas pays for every column of every block.
    column = pandas.read_csv(
        io.BytesIO(text.encode()),
        sep="\0",
        lineterminator="\t",
        header=None,
        decimal=decimal,
        quoting=csv.QUOTE_NONE,
        skip_blank_lines=False,
        names=["value"],
        na_values=list(MISSING),
        keep_default_na=False,
        low_memory=False,
    )
    if column["value"].dtype.kind not in "iuf":
        raise ValueError
    return column["value"].to_numpy()[:-1]


def _parse_cells(row: Row, headings: Sequence[str], decimal: str) -> list[float]:
    values = []
    for heading, cell in zip(headings, row.cells(), strict=True):
        number = _with_plain_signs(cell)
        if number in MISSING:
            values.append(np.nan)
        elif _NOTATIONS[decimal].fullmatch(number):
            for separator in (_OTHER_MARK[decimal], "'", "’", " "):
                number = number.replace(separator, "")
            values.append(float(number.replace(decimal, ".")))
        else:
            remedy = (
                f"The decimal mark is {decimal!r} here: use one throughout, or set decimal=."
                if _NOTATIONS[_OTHER_MARK[decimal]].fullmatch(number)
                else f"Correct or empty the cell, or drop the column with ignore=[{heading!r}]."
            )
            raise ValueError(
                f"{cell!r} on line {row.line}, column {heading!r}, is not a number. {remedy}"
            )
    return values
