"""Choosing, among the annotation columns of a table, what to call each row."""

import re
from collections.abc import Collection

from memsolve.networks._rows import Row
from memsolve.networks._vocabulary import (
    is_annotation,
    is_identifier,
    is_sample_trait,
    is_spreadsheet_error,
    names_symbols,
    plain,
)


def choose_name_column(
    headings: list[str],
    annotations: dict[int, list[str]],
    names: str | None,
    ignore: Collection[str],
) -> int | None:
    if names is not None:
        return headings.index(names)

    def preference(column: int) -> tuple[bool, ...]:
        heading, cells = headings[column], annotations[column]
        # 'Gene name' heads symbols in some tables and descriptions in others.
        is_short_name = bool(re.search("gene.*name", plain(heading))) and " " not in "".join(cells)
        is_text = not all(cell.isdecimal() for cell in cells)
        is_name = is_identifier(heading) or not heading
        return names_symbols(heading), is_short_name, is_name and is_text, is_text, is_name

    usable = [
        column
        for column, cells in annotations.items()
        if any(cells)
        and headings[column] not in ignore
        and (is_identifier(headings[column]) or not is_annotation(headings[column]))
        and not is_sample_trait(headings[column])
    ]
    return max(usable, key=preference, default=None)


def name_rows(
    headings: list[str], annotations: dict[int, list[str]], chosen: int | None, rows: list[Row]
) -> list[str]:
    if chosen is None:
        return [str(number) for number in range(len(rows))]
    # Published tables leave the symbol of some genes empty and give only their identifier.
    substitutes = [
        cells for column, cells in annotations.items() if is_identifier(headings[column])
    ]
    row_names = list(annotations[chosen])
    for position, name in enumerate(row_names):
        if not _is_name(name):
            row_names[position] = next(
                (cells[position] for cells in substitutes if _is_name(cells[position])), ""
            )
        if not row_names[position]:
            raise ValueError(
                f"line {rows[position].line} has values but no name in column "
                f"{headings[chosen]!r}. Name or delete the row, or take the names from another "
                "column with names=."
            )
    return row_names


def _is_name(cell: str) -> bool:
    return bool(cell) and not is_spreadsheet_error(cell)
