"""Separating the values of a table from its names and annotations."""

import re
import statistics
from collections.abc import Iterator
from typing import NamedTuple

from memsolve.networks._messages import listing
from memsolve.networks._reader import words
from memsolve.networks._reader.cells import Row
from memsolve.networks._reader.reading import Reading
from memsolve.networks._reader.words import IDENTIFIERS, MISSING, NO_NAME, is_number, role

# A cell that is meant as a value, even if it is none: '<1', '2*', '#DIV/0!'.
_ALMOST_NUMBER = re.compile(r"[<>~≤≥]? *[-+]?\d+([.,]\d+)?( *[%*a-z]{1,3}| +\S+)?|#[A-Z/0#]+[!?#]")


class Layout(NamedTuple):
    """A table in its parts, still the way round it is in the file."""

    row_names: list[str]
    column_names: list[str]
    values: list[Row]
    annotations: dict[str, list[str]]  # The columns that are neither values nor names, by heading.


def lay_out(headings: list[str], body: list[Row], declared: list[str], reading: Reading) -> Layout:
    """Take apart the rows below a header. The file has `declared` some columns as annotations."""
    # The last rows are probed because the first ones may still belong to the header.
    probe = [row.cells() for row in body[max(len(body) - 20, len(body) // 3) :]]
    headings = headings + [""] * (statistics.median_low(map(len, probe)) - len(headings))
    if reading.names is not None and reading.names not in headings:
        raise ValueError(f"names={reading.names!r} is not a column of {listing(headings)}.")
    ignore = set(reading.ignore or ())
    kinds = _column_kinds(headings, probe, {*ignore, *declared, reading.names}, reading.keep)
    subheaders = _take_subheaders(body, kinds, reading)
    for cells in subheaders:
        measures: dict[str, set[str]] = {}
        for column, (heading, cell) in enumerate(zip(headings, cells, strict=False)):
            if kinds[column] != "label" and cell in ignore:
                kinds[column] = "ignored"
            elif kinds[column] in ("value", "text"):
                measures.setdefault(heading, set()).add(cell)
        # The same few words under every repeated heading are measures, and not replicates.
        if len(sets := {listing(sorted(s)) for s in measures.values() if len(s) > 1}) == 1:
            raise ValueError(f"each sample has the columns {min(sets)}. Keep one with ignore=.")
    columns = [column for column, kind in enumerate(kinds) if kind == "value"]
    if not columns:
        raise ValueError(f"none of the columns {listing(headings)} holds expression values.")
    if texts := [headings[i] for i in range(columns[0], columns[-1]) if kinds[i] == "text"]:
        raise ValueError(f"the text of {listing(texts)} stands among the values. Use ignore=.")

    others = _cut(body, kinds, columns)
    name_column, row_names = _name_rows(headings, others, reading, len(body))
    others.pop(name_column, None)
    reading.left_out[:0] = [headings[column] for column in others]
    known = {*headings, *row_names, *(cell for cells in subheaders for cell in cells)}
    if unknown := [name for name in [*ignore, *reading.keep] if name not in known]:
        raise ValueError(f"ignore= or keep= lists {listing(unknown)}, which is no row or column.")
    for column, cells in others.items():
        is_failed = kinds[column] == "text" and len(set(cells)) == 1 < len(cells)
        is_mistyped = role(headings[column]) in ("", "sample", "trait", "total") and (
            len(cells) / 2 < sum(map(is_number, cells)) < sum(cell not in MISSING for cell in cells)
        )
        if is_mistyped or (is_failed and _may_be_name(headings[column])):
            reading.leave_out([headings[column]], "it holds text, but may be a gene or a sample")
    if columns[0] < name_column < columns[-1]:
        reading.doubt(headings[columns[0]], "stands apart from the other values", refuse=True)

    # Labels may also stand further down. One that repeats the header is an error, though.
    labels = {name for name in row_names if role(name)} - {*headings, *reading.keep}
    pairs = zip(row_names, body, strict=True)
    gone = ignore | {name for name, row in pairs if name in labels and _is_label(name, row.cells())}
    reading.left_out += [name for name in row_names if name in gone]
    return Layout(
        [name for name in row_names if name not in gone],
        [headings[column] for column in columns],
        [row for name, row in zip(row_names, body, strict=True) if name not in gone],
        {headings[column]: cells for column, cells in others.items()},
    )


def _may_be_name(name: str) -> bool:
    return 0 < len(name) <= 5 or words.is_name(name)


def _has_values(cells: list[str]) -> bool:
    return any(is_number(cell) or _ALMOST_NUMBER.fullmatch(cell) for cell in cells)


def _is_label(heading: str, cells: list[str]) -> bool:
    """Whether heading and cells agree that a row or column holds no measurements."""
    meaning, numbers = role(heading), list(filter(is_number, cells))
    if meaning in ("gene", "id", "annotation") or (meaning and heading.lower().endswith("id")):
        return all(map(words.WHOLE.fullmatch, numbers)) or "length" in heading.lower()
    has_text = any(cell not in MISSING and not is_number(cell) for cell in cells)
    return has_text and meaning in ("sample", "position", "trait", "statistic", "total")


def _column_kinds(
    headings: list[str], probe: list[list[str]], declared: set[str | None], keep: list[str]
) -> list[str]:
    """Call each column 'label', 'text' (of unknown meaning), 'empty' or 'value'."""
    has_chromosome = any(re.match("(?i)chr|strand", heading) for heading in headings[:20])
    kinds: list[str] = []
    has_names = False
    for column, heading in enumerate(headings):
        meaning = role(heading)
        cells = [row[column] for row in probe if column < len(row) and row[column] not in MISSING]
        if heading in keep:
            kind = "value"
        elif (
            heading in declared
            or (column == 0 and (heading.lower() in ("", "row") or meaning in IDENTIFIERS))
            or (meaning == "sample" and not has_names and all(map(words.WHOLE.fullmatch, cells)))
            or (meaning == "position" and has_chromosome)
            or (meaning and _is_label(heading, cells))
        ):
            kind = "label"
        elif not cells:
            kind = "blank" if heading else "empty"
        elif column == 0:
            # Names may be numbers here and there, and values may be mistyped here and there.
            kind = "value" if 2 * sum(map(is_number, cells)) > len(cells) else "text"
        else:
            kind = "value" if _has_values(cells) else "text"
        has_names |= kind in ("label", "text") and meaning != "trait"
        if kind in ("label", "text") and "value" not in kinds:  # Annotations may be blank too.
            kinds = ["label" if earlier == "blank" else earlier for earlier in kinds]
        kinds.append(kind)
    return ["value" if kind == "blank" else kind for kind in kinds]


def _take_subheaders(body: list[Row], kinds: list[str], reading: Reading) -> list[list[str]]:
    """Remove and return the rows between header and values: units, classes, more identifiers."""
    subheaders = []
    while len(body) > 1:
        pairs = list(zip(body[0].cells(), kinds, strict=False))
        name = next((cell for cell, kind in pairs if cell and kind in ("label", "text")), "")
        cells = [cell for cell, kind in pairs if kind == "value" and cell not in MISSING]
        is_text = bool(cells) and not _has_values(cells)
        # One word throughout, under a short name, is more likely a gene that was not detected.
        is_failed = words.is_name(name) or (len(set(cells)) == 1 and _may_be_name(name))
        is_unnamed = not name and {"label", "text"} & {*kinds} and all(map(str.isdecimal, cells))
        if name not in reading.keep and (_is_label(name, cells) or (is_text and not name)):
            reading.left_out.append(name)
        elif name not in reading.keep and is_text and (role(name) or not is_failed):
            reading.leave_out([name], "it holds text")
        elif is_unnamed and cells and re.search(r"\t-?\d+[.,]\d", body[-1].text):
            reading.warnings.append(f"Left out line {body[0].line}, which needs a name to be read.")
        elif cells or not is_unnamed:
            break
        subheaders.append(body.pop(0).cells())
    return subheaders


def _cut(rows: list[Row], kinds: list[str], columns: list[int]) -> dict[int, list[str]]:
    """Reduce the rows to their value columns, and return the cells of the annotation columns."""
    others: dict[int, list] = {i: [] for i, kind in enumerate(kinds) if kind in ("label", "text")}
    empty = [column for column, kind in enumerate(kinds) if kind == "empty"]
    start, stop = columns[0], columns[-1] + 1
    for position, row in enumerate(rows):
        if (width := row.width()) < stop:
            raise ValueError(f"line {row.line} has {width} cells of {stop}. Is the file cut short?")
        *before, rest = row.text.split("\t", start)
        text, *after = rest.rsplit("\t", width - stop)
        cells = dict(enumerate(before))
        cells.update(enumerate(after, stop))
        if len(columns) < stop - start:
            cells.update(enumerate(text.split("\t"), start))
            text = "\t".join([cells[column] for column in columns])
        for column in [*empty, *range(len(kinds), width)] if width > len(kinds) else empty:
            if cells.get(column, "").strip() not in MISSING:
                cell = f"line {row.line} has something in column {column + 1}"
                raise ValueError(f"{cell}, which has no heading. Is there a separator too many?")
        for column, found in others.items():
            found.append(words.tidy(cells.get(column, "")))
        rows[position] = Row(row.line, text)
    return others


def _name_rows(
    headings: list[str], others: dict[int, list[str]], reading: Reading, count: int
) -> tuple[int, list[str]]:
    """Return the column that names the rows, or -1 if there is none, and the names."""

    def preference(column: int) -> tuple[bool, ...]:
        heading, cells = headings[column].lower(), others[column]
        is_symbol = role(heading) == "gene" and bool(re.search("symbol|hugo", heading))
        # 'Gene name' heads symbols in some tables and descriptions in others.
        is_short_name = bool(re.search("gene.*name", heading)) and " " not in "".join(cells)
        is_text, is_id = not all(map(str.isdecimal, cells)), column in identifiers
        is_varied = len(set(cells)) >= 0.8 * len(cells)
        return is_symbol, is_short_name, is_id and is_text, is_text and is_varied, is_id

    usable = [i for i, cells in others.items() if {*cells} - NO_NAME]
    identifiers = [i for i in usable if not headings[i] or role(headings[i]) in IDENTIFIERS]
    usable = [i for i in usable if i in identifiers or not role(headings[i])]
    usable = [i for i in usable if headings[i] not in (reading.ignore or ())]
    if reading.names is not None:
        usable = [headings.index(reading.names)]
    if not usable:
        return -1, list(map(str, range(count)))
    chosen = max(usable, key=preference)
    if reading.names is None:
        chosen = next(_symbol_columns(chosen, headings, others, reading), chosen)
    reading.names = headings[chosen]
    # Tables leave out the symbol of some genes, and give only their identifier.
    substitutes = [others[i] for i in identifiers if headings[i] or not others[i][-1].isdecimal()]
    names = list(others[chosen])
    for position, name in enumerate(names):
        if name in NO_NAME or re.fullmatch("#(NV|[A-Z/0]+[!?]|#{3,})", name):
            found = (cells[position] for cells in substitutes)
            other = next((cell for cell in found if cell not in NO_NAME and cell[0] != "#"), "")
            is_fly_gene = name in ("na", "nan") and other.startswith("FBgn")
            names[position] = name if is_fly_gene or (name.isalpha() and not other) else other
    return chosen, names


def _symbol_columns(
    chosen: int, headings: list[str], others: dict[int, list[str]], reading: Reading
) -> Iterator[int]:
    """Yield the columns that hold symbols under any heading, if `chosen` only numbers the genes."""
    numbers = others[chosen]
    are_genes = role(headings[chosen]) == "gene" or words.mostly(words.GENE_ACCESSION, numbers)
    if not words.mostly(words.SERIAL_NUMBER, numbers) or role(headings[chosen]) == "sample":
        return
    for column, cells in others.items():
        heading, names = headings[column], [cell for cell in cells if cell not in NO_NAME]
        may_name = role(heading) in ("", "id") or heading.lower() == "description"
        # Several probes may share a gene, but a few words throughout are categories.
        is_varied = len(set(names)) > max(1, len(cells) / 4)
        if (
            (role(heading) == "gene" or (are_genes and may_name))
            and is_varied
            and words.mostly(words.SYMBOL, names)
            and heading not in (reading.ignore or ())
            and (reading.genes is None or not set(reading.genes).isdisjoint(names))
        ):
            yield column
