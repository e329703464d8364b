"""Finding the header among titles, comments and other rows above the values."""

import re
import statistics
from itertools import islice, pairwise

from memsolve.networks._reader import words
from memsolve.networks._reader.cells import Row
from memsolve.networks._reader.reading import Reading
from memsolve.networks._reader.words import IDENTIFIERS, MISSING, is_number, role

PEEK = 64  # How many cells of a row are looked at to tell what kind of row it is.


def take_gct_size(rows: list[Row]) -> list[int]:
    """Remove and return what a GCT file declares: genes, samples, annotation columns and rows."""
    for position, (version, size) in enumerate(pairwise(rows[:10])):
        counts = size.text.split(None, 5)
        is_size = len(counts) in (2, 4) and all(map(str.isdecimal, counts))
        if is_size and re.fullmatch(r"#1[.,][23]", version.text.strip()):
            del rows[: position + 2]
            return [*map(int, counts), 0, 0][:4]
    return []


def take_header(rows: list[Row], reading: Reading) -> list[str]:
    """Return a heading for each column, and leave in `rows` only the body of the table."""
    if reading.header_line is None:
        reading.header_line = _find_header(rows, reading)
    header = next((row for row in rows if row.line == reading.header_line), None)
    if header is None:
        raise ValueError(f"line {reading.header_line} is empty. header_line= counts lines from 1.")
    headings = [words.tidy(cell) for cell in header.cells()]
    headings[0] = re.sub(r"^#(?!\d)[# ]*", "", headings[0])

    rows[:] = [row for row in rows if row.line > header.line and not _is_comment(row, headings)]
    # A footnote is a sentence. A lone word is more likely a row of a file that was cut short.
    while rows and "\t" not in (last := rows[-1].text.strip()) and re.search(":| .+ ", last):
        rows.pop()
    if not rows:
        raise ValueError(f"there are no values below the header on line {header.line}.")

    # R writes no heading above the row names. But the cell too many in the rows below may also be
    # an empty one at the end, or a value that lost its heading.
    if statistics.mode(row.width() for row in rows[:20]) == len(headings) + 1:
        cells = max(rows[:20][-3:], key=lambda row: not row.text.endswith("\t")).cells()
        has_corner = not headings[0] or role(headings[0]) in IDENTIFIERS
        if (cells[-1] or not headings[-1]) and not (has_corner and any(map(is_number, cells[1:2]))):
            headings.insert(0, "")
    return headings


def _is_comment(row: Row, headings: list[str]) -> bool:
    """Whether a row is marked as a comment, and is not shaped like a row of values."""
    if not row.text.lstrip().startswith(("#", "!", "`")):
        return False
    name, *cells = row.cells(PEEK)
    has_values = any(cell and (is_number(cell) or cell in MISSING) for cell in cells)
    return not has_values or (" " in name and row.width() < len(headings))


def _find_header(rows: list[Row], reading: Reading) -> int:
    """Return the line that best names the columns in which the rows below have numbers."""
    table = islice((row for row in rows if not words.COMMENT.match(row.text)), 100)
    head = {row.line: row.cells(PEEK) for row in table}
    numeric = [[i for i, cell in enumerate(cells) if is_number(cell)] for cells in head.values()]
    if not (columns := max(reversed(numeric), key=len, default=[])):
        raise ValueError("no expression values were found. Expected numbers below a header.")

    # Titles and export details fill few cells. The header is a full row, down to the first numbers.
    ranks: dict[int, tuple[float, int, bool]] = {}
    top, width = 0.0, len(head[max(head)])
    for line, cells in head.items():
        names = [cells[i] for i in columns if i < len(cells) and cells[i] not in MISSING]
        filled, count = 1 + sum(map(bool, cells[1:])), sum(map(is_number, names))
        is_numeric = 2 * count > len(names) or (count > 0 and words.is_name(cells[0]))
        if names and filled >= max(2, 0.75 * len(columns)):
            lacks_corner = not cells[0] or len(cells) == width - 1
            if rank := _rank(cells, names, is_numeric, lacks_corner, top):
                top = max(top, rank)
                ranks[line] = rank, filled, 2 * sum(map(words.is_name, names)) > len(names)
            if is_numeric and role(cells[0]) != "trait" and (rank or len(cells) >= width):
                break
    if not ranks:
        *above, first = [row for row in rows if row.line <= line]
        if above and above[-1].text.startswith("#") and above[-1].width() == first.width():
            return above[-1].line
        raise ValueError(f"line {line} has numbers, but no header. Add one, or set header_line=.")
    best, *others = sorted(ranks, key=ranks.__getitem__, reverse=True)
    rank, filled, has_names = ranks[best]
    for other in others:
        if ranks[other][0] == rank in (2, 4) and ranks[other][1] >= filled - 1:
            raise ValueError(f"lines {best} and {other} may each be the header. Set header_line=.")
        if ranks[other][0] > 1 and not has_names and (rank < 5 or ranks[other][0] in (3, 5)):
            reading.warnings.append(f"Took header_line={best}, but it may be line {other}.")
    return best


def _rank(cells: list[str], names: list[str], numeric: bool, no_corner: bool, top: float) -> float:
    """Rate a row as a header, from 0 to 5. A full title has 2, and `top` is the best above."""
    variety = len(set(names)) / len(names)
    if numeric:  # Numbers can be names, such as Entrez identifiers, if the corner says so.
        is_labelled = {role(cells[0]), role(cells[-1])} & {*IDENTIFIERS, "annotation"}
        is_plain = no_corner and top < 4 and "".join(cells).isdecimal()
        return 3 if variety >= 0.9 and (is_labelled or is_plain) else 0
    is_labelled = {role(cell) for cell in cells if not cell.endswith(":")} & {*IDENTIFIERS}
    if variety < 0.9:  # Groups, units, or replicates under one name.
        return (3 if is_labelled else 1.5) if top == 2 and len(set(names)) > 1 else variety
    has_names = 2 * sum(map(words.is_name, names)) > len(names)
    return 5 if is_labelled else 4 if not cells[0] or has_names or role(cells[0]) else 2
