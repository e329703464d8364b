"""Reading expression tables as they are published and as people save them."""

from __future__ import annotations

import os
import re
import warnings
from collections.abc import Iterable
from itertools import compress
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import numpy as np

from memsolve._checks import integer
from memsolve._extras import require
from memsolve.networks._messages import listing
from memsolve.networks._reader import files, header, naming, numbers
from memsolve.networks._reader.layout import Layout, lay_out
from memsolve.networks._reader.reading import Reading
from memsolve.networks._reader.screening import screen
from memsolve.networks._reader.words import tidy

if TYPE_CHECKING:
    import pandas as pd

_CONTENT = re.compile(r"[^\s\x1a]")
_CHOICES = [("genes_in", "rows", "columns"), ("dates", "keep", "drop"), ("decimal", ".", ",")]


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
    keep: Iterable[str] = (),
    max_cells: int = 1_200_000_000,
    max_line_length: int = 30_000_000,
) -> pd.DataFrame:
    """Read a table of gene expression into a samples × genes DataFrame.

    The format is told from the content: delimited text, GCT or an Excel workbook, compressed or
    not. Titles, comments, totals, statistics and annotations are left out. Where the file can be
    read in two ways, an error or a warning names the argument that settles it.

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
    ignore, keep : iterable of str, optional
        Rows or columns that hold no expression, and those that do, whatever they look like.
        With `ignore`, other doubtful columns raise no error; with ``ignore=[]``, no warning either.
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
    max_cells, max_line_length : int, optional
        The most cells in the table, and the most bytes in a line.

    Returns
    -------
    pandas.DataFrame
        Floats, with a row for each sample and a column for each gene, both labelled by strings.
        Missing values are NaN, and a gene that is listed twice has two columns.
        ``attrs["left_out"]`` lists the rows and columns that were left out, ``attrs["read_as"]``
        holds the arguments that the reader settled, and ``attrs["warnings"]`` what it warned of.

    Raises
    ------
    ValueError
        If the file is ambiguous, damaged or past a limit, or lacks one of `genes`.

    Warns
    -----
    UserWarning
        If numbers other than identifiers and positions were left out, or a choice is doubtful.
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
    given = {"genes_in": genes_in, "dates": dates, "decimal": decimal}
    for name, one, other in _CHOICES:
        if given[name] not in (None, one, other):
            raise ValueError(f"{name} must be {one!r} or {other!r}, not {given[name]!r}.")
    wanted, ignored = _as_names("genes", genes), _as_names("ignore", ignore)
    if wanted == []:
        raise ValueError("genes is empty. Leave it out to read all genes.")
    kept = _as_names("keep", keep) or []
    if both := set(kept).intersection(ignored or ()):
        raise ValueError(f"keep and ignore both list {listing(both)}. Choose one.")
    limits = integer("max_cells", max_cells, 1), integer("max_line_length", max_line_length, 1)
    reading = Reading(
        wanted, genes_in, names, ignored, kept, header_line, decimal, encoding, sheet, *limits
    )
    try:
        layout, declared = _read_layout(Path(path).expanduser(), reading)
        frame = naming.choose_genes(_as_frame(layout, declared, reading), layout, reading, dates)
        if reading.guessed_encoding:
            _check_guessed_encoding([*frame.index, *frame.columns])
    except ValueError as error:
        raise ValueError(f"Cannot read {os.fspath(path)}: {error}") from error.__cause__
    for message in reading.warnings:
        warnings.warn(f"{os.fspath(path)}: {message}", stacklevel=2)
    settled = ["genes_in", "names", "header_line", "decimal", "sheet"]
    frame.attrs["read_as"] = {argument: getattr(reading, argument) for argument in settled}
    frame.attrs.update(left_out=list(filter(None, reading.left_out)), warnings=reading.warnings)
    frame.index.name, frame.columns.name = "sample", "gene"
    return frame


def _as_names(argument: str, names: Iterable[object] | None) -> list[str] | None:
    if isinstance(names, str):
        raise TypeError(f"{argument} must be a list of names, such as [{names!r}].")
    return None if names is None else list(dict.fromkeys(tidy(str(name)) for name in names))


def _read_layout(path: Path, reading: Reading) -> tuple[Layout, list[int]]:
    rows = [row for row in files.read_rows(path, reading) if _CONTENT.search(row.text)]
    if not rows:
        raise ValueError("the file is empty.")
    gct = header.take_gct_size(rows)
    headings = header.take_header(rows, reading)
    del rows[: min(gct[3], len(rows) - 1) if gct else 0]
    layout = lay_out(headings, rows, headings[: 1 + gct[2]] if gct and gct[2] else [], reading)
    if "" in layout.column_names:
        raise ValueError("a column has no heading. Do the others stand above their own columns?")
    if not layout.row_names:
        raise ValueError("no rows of expression values are left.")
    return layout, gct[:2]


def _as_frame(layout: Layout, declared: list[int], reading: Reading) -> pd.DataFrame:
    """Return samples × genes, without the rows and columns of other numbers."""
    rows, columns = layout.row_names, layout.column_names
    reading.decimal = reading.decimal or numbers.find_decimal_mark(layout.values, reading)
    values = numbers.parse_values(layout.values, columns, reading.decimal)
    if reading.genes_in is None:
        reading.genes_in = "rows" if declared else naming.find_orientation(layout, reading)
    in_rows = reading.genes_in == "rows"
    if in_rows and reading.names is None:
        raise ValueError("no column names the genes. If one does, choose it with names=.")
    frame = require("pandas", extra="networks").DataFrame(values, rows, columns, copy=False)
    is_exact = declared == [len(rows), len(columns)]  # Then a GCT file has vouched for them all.
    kept = np.ones(len(rows), bool) if is_exact else screen(frame, in_rows, reading)
    if lines := [row.line for row in compress(layout.values, kept & (frame.index == ""))]:
        raise ValueError(f"line {lines[0]} has values but no name. Add one, or set names=.")
    frame = (frame if kept.all() else frame[kept]).T
    if not is_exact and not (kept := screen(frame, not in_rows, reading)).all():
        frame = frame[kept]
    if declared and not reading.ignore and declared != [*frame.shape][::-1]:
        raise ValueError(f"it declares {declared[0]} genes × {declared[1]} samples. Is it damaged?")
    return frame if in_rows else frame.T


def _check_guessed_encoding(names: list[str]) -> None:
    """Speak up where the guessed code page shows in the result. Elsewhere it does no harm."""
    if affected := [name for name in names if not name.isascii()]:
        message = (
            f"the file is not UTF-8. As Western European text it has {listing(affected, 3)}. "
            "Name its code page with encoding=, such as 'cp1252', 'cp1251', 'cp932' or 'gbk'."
        )
        # Other scripts, read as Western European, become runs of accents and signs.
        if re.search(r"[^\x00-\x7f]{3}|[^\x00-\x7fÀ-ÿµ°–’ŠšŒœŽž]", " ".join(affected)):
            raise ValueError(message)
        warnings.warn(message, UnicodeWarning, stacklevel=3)
