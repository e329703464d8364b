"""Reading expression tables as they are published and as people save them."""

from __future__ import annotations

import os
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from memsolve._extras import require
from memsolve.networks import _files, _names
from memsolve.networks._header import GCTSize, split_at_header, take_gct_size
from memsolve.networks._layout import Layout, lay_out
from memsolve.networks._messages import listing
from memsolve.networks._numbers import find_decimal_mark, parse_values
from memsolve.networks._rows import Row, find_separator, split_rows, tidy
from memsolve.networks._vocabulary import is_sample_trait, possible_headings

if TYPE_CHECKING:
    import numpy as np
    import pandas as pd


def read_expression(
    path: str | os.PathLike[str],
    *,
    genes: Iterable[str | int] | None = None,
    genes_in: Literal["rows", "columns"] | None = None,
    names: str | None = None,
    ignore: Iterable[str] | None = None,
    dates: Literal["keep", "drop"] | None = None,
    header_line: int | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
) -> pd.DataFrame:
    """Read a table of gene expression into a samples × genes DataFrame.

    The format is told from the content: delimited text, GCT or an Excel workbook, compressed or
    not. Titles, comments, further header rows, totals and annotation columns are left out. Where
    the file can be read in two ways, the error names the argument that settles it.

    Parameters
    ----------
    path : str or path-like
        A local file.
    genes : iterable of str, optional
        The genes to return, in this order. ``"TP53"`` also finds ``"TP53|7157"``, and an Ensembl
        identifier needs no version. Default: all.
    genes_in : {"rows", "columns"}, optional
        Where the file has its genes. Default: told from the names and headings.
    names : str, optional
        The heading of the column that names the rows. Default: gene symbols if there are any,
        otherwise the first identifier.
    ignore : iterable of str, optional
        Further rows or columns that hold no expression. Giving it, even empty, also confirms that
        the remaining columns of numbers are no annotations.
    dates : {"keep", "drop"}, optional
        What to do with gene names that a spreadsheet turned into dates. Default: raise.
    header_line : int, optional
        The line of the header, counted from 1 as in an editor.
    decimal : {".", ","}, optional
        The decimal mark.
    encoding : str, optional
        The encoding of text that is not UTF-8 or UTF-16, such as ``"cp1251"``.
    sheet : str or int, optional
        The name of a worksheet, or its position counted from 0.

    Returns
    -------
    pandas.DataFrame
        Floats, with a row for each sample and a column for each gene, both labelled by strings.
        Missing values are NaN, and a gene that is listed twice has two columns.
        ``attrs["left_out"]`` lists the headings of the rows and columns that were left out.

    Raises
    ------
    ValueError
        If the file is ambiguous or damaged, or lacks one of `genes`.

    Warns
    -----
    UnicodeWarning
        If a name in the result depends on a code page that had to be guessed.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "liver.csv")
    ...     _ = path.write_text("Symbol;Entrez;A;B\\nULK1;8408;1,5;2\\nATG5;9474;3;4,25\\n")
    ...     samples = read_expression(path)
    >>> samples.to_dict("list")
    {'ULK1': [1.5, 2.0], 'ATG5': [3.0, 4.25]}
    """
    require("pandas", extra="networks")
    _check_choice("genes_in", genes_in, ("rows", "columns"))
    _check_choice("dates", dates, ("keep", "drop"))
    _check_choice("decimal", decimal, (".", ","))
    wanted, ignored = _as_names("genes", genes), _as_names("ignore", ignore)
    if wanted == []:
        raise ValueError("genes is empty. Leave it out to read all genes.")

    try:
        rows, separator, guessed = _read_rows(Path(path).expanduser(), encoding, sheet, decimal)
        gct, rows = take_gct_size(rows)
        headings, body = split_at_header(rows, header_line)
        layout = lay_out(headings, body, names=names, ignore=ignored or (), gct=gct)
        _check_extent(layout, gct if not ignored else None)
        decimal_mark = decimal or find_decimal_mark(layout.values, separator)
        values = parse_values(layout.values, layout.column_names, decimal_mark)

        if genes_in is None:
            in_rows = gct is not None or _names.genes_are_rows(layout, wanted)
        else:
            in_rows = genes_in == "rows"
        if in_rows and layout.corner is None:
            raise ValueError(
                "no column names the genes. If one holds their identifiers, choose it with names=."
            )
        if ignored is None:
            _names.check_no_identifiers(layout, values, genes_in_rows=in_rows)
        frame = _as_frame(layout, values, in_rows)
        traits = [
            name for name in possible_headings(frame.columns.tolist()) if is_sample_trait(name)
        ]
        frame = _choose_genes(
            frame.drop(columns=traits) if traits else frame, layout, wanted, dates
        )
        if guessed:
            _names.check_guessed_encoding([*frame.index, *frame.columns])
    except ValueError as error:
        raise ValueError(f"Cannot read {os.fspath(path)}: {error}") from error.__cause__
    frame.attrs["left_out"] = layout.left_out + traits
    return frame


def _check_choice(argument: str, value: object, choices: tuple[str, str]) -> None:
    if value is not None and value not in choices:
        raise ValueError(f"{argument} must be {choices[0]!r} or {choices[1]!r}, not {value!r}.")


def _as_names(argument: str, names: Iterable[object] | None) -> list[str] | None:
    if isinstance(names, str):
        raise TypeError(f"{argument} must be a list of names, such as [{names!r}].")
    return None if names is None else list(dict.fromkeys(tidy(str(name)) for name in names))


def _read_rows(
    path: Path, encoding: str | None, sheet: str | int | None, decimal: str | None
) -> tuple[list[Row], str | None, bool]:
    """Return the rows that are not empty, their separator, and whether the encoding is a guess."""
    with _files.open_table(path) as (stream, is_workbook):
        if is_workbook:
            rows, separator, guessed = _files.worksheet_rows(stream, sheet, decimal), None, False
        elif sheet is not None:
            raise ValueError("sheet= was given, but this is not an Excel workbook.")
        else:
            lines, guessed = _files.decode_lines(stream, encoding)
            separator = find_separator(lines)
            rows = split_rows(lines, separator)
    rows = [row for row in rows if row.text.strip("\x1a") and not row.text.isspace()]
    if not rows:
        raise ValueError("the file is empty.")
    return rows, separator, guessed


def _check_extent(layout: Layout, gct: GCTSize | None) -> None:
    found = (len(layout.row_names), len(layout.column_names))
    if not layout.row_names:
        raise ValueError("no rows of expression values are left.")
    if "" in layout.column_names:
        raise ValueError(
            f"value column {layout.column_names.index('') + 1} of {found[1]} has no heading. "
            "Add it, and check that the other headings stand above their own columns."
        )
    if gct and found != (gct.genes, gct.samples):
        raise ValueError(
            f"the GCT size line declares {gct.genes} genes and {gct.samples} samples, but there "
            f"are {found[0]} and {found[1]}. Download the file again, or correct that line."
        )


def _as_frame(layout: Layout, values: np.ndarray, in_rows: bool) -> pd.DataFrame:
    pandas = require("pandas", extra="networks")
    frame = pandas.DataFrame(values, layout.row_names, layout.column_names, copy=False)
    frame = frame.T if in_rows else frame
    frame.index.name = "sample"
    return frame


def _choose_genes(
    frame: pd.DataFrame, layout: Layout, wanted: list[str] | None, dates: str | None
) -> pd.DataFrame:
    genes = [_names.without_number_format(gene) for gene in frame.columns.tolist()]
    frame.columns = require("pandas", extra="networks").Index(genes, name="gene")
    identifiers = {
        _names.without_number_format(name)
        for cells in layout.other_names.values()
        for name in cells
    }
    damaged = _names.find_dates(genes, identifiers)
    if wanted is not None:
        matches = _names.select_genes(wanted, genes, layout.other_names, damaged)
        chosen = frame.iloc[:, [position for _, position in matches]].copy()
        return chosen.set_axis([gene for gene, _ in matches], axis=1).rename_axis(columns="gene")
    if damaged and dates is None:
        others = f", or use names= with one of {listing(layout.other_names)}"
        raise ValueError(
            f"a spreadsheet seems to have turned gene names into dates or numbers: "
            f"{listing(damaged)}. They cannot be restored safely, as both MARCH1 and MARC1 become "
            f"1-Mar. Pass dates='drop' or dates='keep'{others if layout.other_names else ''}."
        )
    return frame.drop(columns=damaged) if damaged and dates == "drop" else frame
