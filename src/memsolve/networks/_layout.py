"""Separating the values of a table from its names and annotations."""

import re
import statistics
from collections.abc import Collection
from dataclasses import dataclass

from memsolve.networks._header import GCTSize
from memsolve.networks._messages import listing
from memsolve.networks._row_names import choose_name_column, name_rows
from memsolve.networks._rows import Row, tidy
from memsolve.networks._vocabulary import (
    MISSING,
    is_annotation,
    is_gene_or_sample,
    is_number,
    is_sample_trait,
    is_spreadsheet_error,
    is_summary,
    names_genes,
    possible_headings,
)

_ROWS_TO_PROBE = 20
_NUMBER_WITH_EXTRAS = re.compile(r"[<>~≤≥]? *[-+]?\d+([.,]\d+)?( *[%*a-z]{1,3}| +\S+)?")


@dataclass(frozen=True)
class Layout:
    """A table in its parts, still the way round it is in the file."""

    corner: str | None  # The heading above the row names, or None if there are no row names.
    row_names: list[str]
    column_names: list[str]
    values: list[Row]
    other_names: dict[str, list[str]]  # The remaining annotation columns, by heading.
    left_out: list[str]


def lay_out(
    headings: list[str],
    body: list[Row],
    *,
    names: str | None,
    ignore: Collection[str],
    gct: GCTSize | None,
) -> Layout:
    """Take apart the rows below a header. `names` and `ignore` are the caller's choices."""
    body = body[gct.annotation_rows :] if gct else body
    while body and _is_footnote(body[-1]):
        body = body[:-1]
    if not body:
        raise ValueError("there are no values below the header.")
    # The last rows are probed because the first ones may still belong to the header.
    probe = [row.cells() for row in body[max(len(body) - _ROWS_TO_PROBE, len(body) // 3) :]]
    headings = headings + [""] * (statistics.median_low(map(len, probe)) - len(headings))
    if names is not None and names not in headings:
        raise ValueError(f"names={names!r} is not a column. The header has {listing(headings)}.")

    declared = headings[: 1 + gct.annotation_columns] if gct and gct.annotation_columns else []
    kinds = _column_kinds(headings, probe, {*ignore, *declared, names})
    subheaders = _take_subheaders(body, kinds)
    for cells in subheaders:
        for column, cell in enumerate(cells[: len(kinds)]):
            if cell in ignore and kinds[column] != "annotation":
                kinds[column] = "ignored"
    value_columns = [column for column, kind in enumerate(kinds) if kind == "value"]
    _check_columns(headings, kinds, value_columns, subheaders)

    annotations, values = _cut(body[len(subheaders) :], kinds, value_columns)
    name_column = choose_name_column(headings, annotations, names, ignore)
    row_names = name_rows(headings, annotations, name_column, values)
    known = {*headings, *row_names, *(cell for cells in subheaders for cell in cells)}
    if unknown := [name for name in ignore if name not in known]:
        raise ValueError(f"ignore= lists {listing(unknown)}, which is no row or column.")

    dropped = {
        name
        for name in possible_headings(row_names)
        if is_summary(name) or (names_genes(name) and name not in headings)
    } | set(ignore).intersection(row_names)
    kept = [position for position, name in enumerate(row_names) if name not in dropped]
    others = [column for column in annotations if column != name_column]
    left_out = [headings[column] for column in others] + [cells[0] for cells in subheaders]
    return Layout(
        corner=None if name_column is None else headings[name_column],
        row_names=[row_names[position] for position in kept],
        column_names=[headings[column] for column in value_columns],
        values=[values[position] for position in kept],
        other_names={headings[column]: annotations[column] for column in others},
        left_out=[name for name in [*left_out, *sorted(dropped)] if name],
    )


def _is_footnote(row: Row) -> bool:
    # A lone word is more likely the start of a row in a file that was cut short.
    text = row.text.strip()
    return "\t" not in text and (":" in text or len(text.split()) > 2)


def _column_kinds(
    headings: list[str], probe: list[list[str]], declared: set[str | None]
) -> list[str]:
    """Call each column 'annotation', 'text' (of unknown meaning), 'empty' or 'value'."""
    kinds = []
    for column, heading in enumerate(headings):
        cells = (cells[column] for cells in probe if column < len(cells))
        filled = (cell for cell in cells if cell not in MISSING)
        first = next(filled, None)
        if heading in declared or is_annotation(heading) or (column == 0 and not heading):
            kinds.append("annotation")
        elif first is None:
            kinds.append("value" if heading else "empty")
        elif is_sample_trait(heading):
            # Numbers under 'Treatment' may be a sample. That depends on the orientation.
            kinds.append("value" if all(map(is_number, [first, *filled])) else "annotation")
        elif column == 0:
            # Names may be numbers here and there, and values may be mistyped here and there.
            numeric = [is_number(cell) for cell in [first, *filled]]
            kinds.append("value" if 2 * sum(numeric) > len(numeric) else "text")
        elif _is_meant_as_number(first) or any(map(_is_meant_as_number, filled)):
            kinds.append("value")
        else:
            kinds.append("text")
    return kinds


def _is_meant_as_number(cell: str) -> bool:
    return (
        is_number(cell) or is_spreadsheet_error(cell) or bool(_NUMBER_WITH_EXTRAS.fullmatch(cell))
    )


def _take_subheaders(body: list[Row], kinds: list[str]) -> list[list[str]]:
    """Return the rows between the header and the values: units, classes, more identifiers."""
    subheaders = []
    for row in body[:-1]:
        cells = row.cells()
        pairs = list(zip(cells, kinds, strict=False))
        labels = [cell for cell, kind in pairs if cell and kind in ("annotation", "text")]
        filled = [cell for cell, kind in pairs if kind == "value" and cell not in MISSING]
        is_text = bool(filled) and not any(map(_is_meant_as_number, filled))
        is_unnamed_identifiers = (
            not labels
            and {"annotation", "text"} & set(kinds)
            and all(cell.isdecimal() for cell in filled)
            and (not filled or re.search(r"\t-?\d+[.,]\d", body[-1].text))
        )
        is_labelled = labels and (
            is_annotation(labels[0])
            or (is_sample_trait(labels[0]) and not all(map(is_number, filled)))
        )
        is_description = is_text and not any(map(is_gene_or_sample, labels))
        if not (is_description or is_unnamed_identifiers or is_labelled):
            break
        subheaders.append(cells)
    return subheaders


def _check_columns(
    headings: list[str], kinds: list[str], value_columns: list[int], subheaders: list[list[str]]
) -> None:
    if not value_columns:
        raise ValueError(f"none of the columns {listing(headings)} holds expression values.")
    for cells in subheaders:
        measures: dict[str, set[str]] = {}
        for heading, cell, kind in zip(headings, cells, kinds, strict=False):
            if kind in ("value", "text"):
                measures.setdefault(heading, set()).add(cell)
        repeated = [found for found in measures.values() if len(found) > 1]
        # The same few words under every repeated heading, and not names of replicates.
        if repeated and all(found == repeated[0] for found in repeated):
            raise ValueError(
                f"each sample has several columns: {listing(sorted(repeated[0]))}. "
                "Keep one of them by listing the others in ignore=."
            )
    inner = range(value_columns[0], value_columns[-1])
    if texts := [headings[column] for column in inner if kinds[column] == "text"]:
        raise ValueError(
            f"the columns {listing(texts)} hold text but stand among the values. "
            "Correct them, or leave them out with ignore=."
        )


def _cut(
    rows: list[Row], kinds: list[str], value_columns: list[int]
) -> tuple[dict[int, list[str]], list[Row]]:
    """Return the cells of each annotation column, and the rows reduced to their values."""
    annotations: dict[int, list[str]] = {
        column: [] for column, kind in enumerate(kinds) if kind in ("annotation", "text")
    }
    empty = [column for column, kind in enumerate(kinds) if kind == "empty"]
    start, stop = value_columns[0], value_columns[-1] + 1
    values = []
    for row in rows:
        width = row.width()
        if width < stop:
            raise ValueError(
                f"line {row.line} has {width} cells where the header asks for {stop}. "
                "Complete or delete the line; if it is the last, the file may be cut short."
            )
        *before, rest = row.text.split("\t", start)
        text, *after = rest.rsplit("\t", width - stop)
        after += [""] * (len(kinds) - width)
        if len(value_columns) == stop - start:
            cells = dict(enumerate(before)) | dict(enumerate(after, start=stop))
            offset = len(row.text) - len(rest)
            values.append(Row(row.line, row.text, slice(offset, offset + len(text))))
        else:
            cells = dict(enumerate(before + text.split("\t") + after))
            values.append(Row(row.line, "\t".join([cells[column] for column in value_columns])))
        for column in [*empty, *range(len(kinds), width)]:
            if cells[column].strip() not in MISSING:
                raise _unnamed_cell(row.line, column)
        for column, found in annotations.items():
            found.append(tidy(cells[column]))
    return annotations, values


def _unnamed_cell(line: int, column: int) -> ValueError:
    return ValueError(
        f"line {line} has something in column {column + 1}, which has no heading. "
        "Add the heading, or look for a separator too many in that line."
    )
