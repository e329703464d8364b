"""From the bytes of a file to lines of text, or to the rows of a worksheet."""

import bz2
import codecs
import contextlib
import datetime
import gzip
import io
import lzma
import re
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from memsolve._extras import require
from memsolve.networks._messages import listing
from memsolve.networks._rows import Row, join_cells

_DECOMPRESSORS: dict[bytes, Any] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_ZIP = b"PK\x03\x04"
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_UNDECODED_BYTES = re.compile("[\udc80-\udcff]+")


@contextlib.contextmanager
def open_table(path: Path) -> Iterator[tuple[IO[bytes], bool]]:
    """Yield the file's content, decompressed, and whether it is an Excel workbook."""
    with contextlib.ExitStack() as stack:
        stream: IO[bytes] = stack.enter_context(path.open("rb"))
        if not stream.seekable():
            stream = io.BytesIO(stream.read())
        try:
            for magic, decompress in _DECOMPRESSORS.items():
                if _peek(stream).startswith(magic):
                    stream = stack.enter_context(decompress(stream))
            is_workbook = False
            if _peek(stream).startswith(_ZIP):
                archive = stack.enter_context(zipfile.ZipFile(stream))
                is_workbook = "xl/workbook.xml" in archive.namelist()
                if not is_workbook:
                    stream = stack.enter_context(archive.open(_only_member(archive)))
            elif _peek(stream).startswith(_OLD_EXCEL):
                raise ValueError("this is an old .xls or an encrypted workbook. Save it as .xlsx.")
            yield stream, is_workbook
        except (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
            raise ValueError(
                f"the file is damaged or incomplete ({error}). Download or save it again."
            ) from error


def _peek(stream: IO[bytes]) -> bytes:
    start = stream.read(1024)
    stream.seek(0)
    return start


def _only_member(archive: zipfile.ZipFile) -> str:
    names = [name for name in archive.namelist() if not re.search("^__MACOSX/|/$", name)]
    if len(names) != 1:
        raise ValueError(
            f"this is no .xlsx workbook but an archive of {listing(names)}. "
            "Unpack the table, or save it as .xlsx or CSV."
        )
    return names[0]


def decode_lines(stream: IO[bytes], encoding: str | None) -> tuple[list[str], bool]:
    """Return the lines, and whether a code page had to be guessed for any of them."""
    start = _peek(stream)
    encoding = _unicode_encoding(start) or encoding
    if encoding is None and start.count(0) > 64:
        raise ValueError("this is a binary file, not a table. Export it as CSV, TSV or .xlsx.")
    errors = "strict" if encoding else "surrogateescape"
    try:
        with io.TextIOWrapper(stream, encoding or "utf-8", errors) as text:
            lines = [line.removesuffix("\n").removeprefix("\ufeff") for line in text]
    except (UnicodeError, LookupError) as error:
        raise ValueError(
            f"the file is not valid {encoding} ({error}). Save it again, or correct encoding=."
        ) from error

    guesses = 0
    for position, line in enumerate(lines):
        if not line.isascii():
            lines[position], count = _UNDECODED_BYTES.subn(_as_western, line)
            guesses += count
    return lines, guesses > 0


def _unicode_encoding(content: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero in every second byte.
    even, odd = content[0:400:2], content[1:400:2]
    for high, low, encoding in [(odd, even, "utf-16-le"), (even, odd, "utf-16-be")]:
        if 2 * high.count(0) > len(high) and 0 not in low:
            return encoding
    return None


def _as_western(match: re.Match[str]) -> str:
    return match[0].encode(errors="surrogateescape").decode("cp1252", errors="replace")


def worksheet_rows(stream: IO[bytes], sheet: str | int | None, decimal: str | None) -> list[Row]:
    """Return the rows of the chosen sheet, or of the only one that holds a table."""
    openpyxl = require("openpyxl", extra="networks")
    try:
        with warnings.catch_warnings():
            # openpyxl warns of styles and extensions that it skips. Values are all that is read.
            warnings.filterwarnings("ignore", category=UserWarning, module="openpyxl")
            workbook = openpyxl.load_workbook(stream, read_only=True, data_only=True)
            with contextlib.closing(workbook):
                worksheet = _choose_sheet(workbook.worksheets, sheet)
                table = list(worksheet.iter_rows(values_only=True))
    except (KeyError, SyntaxError) as error:
        raise ValueError(f"the workbook is damaged ({error}). Save it again.") from error
    width = max(map(len, table), default=0)
    return [
        Row(
            line,
            join_cells([_as_text(cell, decimal) for cell in cells] + [""] * (width - len(cells))),
        )
        for line, cells in enumerate(table, start=1)
    ]


def _choose_sheet(worksheets: list[Any], sheet: str | int | None) -> Any:
    for worksheet in worksheets:
        # Some programs declare a wrong extent, which would cut the table short.
        worksheet.reset_dimensions()
    if sheet is None:
        tables = [worksheet for worksheet in worksheets if _holds_numbers(worksheet)]
        if len(tables) > 1:
            titles = listing(worksheet.title for worksheet in tables)
            raise ValueError(f"the sheets {titles} all hold tables. Choose one with sheet=.")
        return (tables or worksheets)[0]
    for position, worksheet in enumerate(worksheets):
        if sheet in (position, worksheet.title):
            return worksheet
    titles = listing(worksheet.title for worksheet in worksheets)
    raise ValueError(f"there is no sheet {sheet!r}. Set sheet= to one of {titles}.")


def _holds_numbers(worksheet: Any) -> bool:
    rows = worksheet.iter_rows(max_row=100, max_col=50, values_only=True)
    counts = [sum(bool(re.fullmatch(r"[-+\d.,eE]+", str(cell))) for cell in row) for row in rows]
    return sum(count >= 2 for count in counts) >= 2


def _as_text(cell: object, decimal: str | None) -> str:
    if cell is None:
        return ""
    if isinstance(cell, datetime.datetime):
        return cell.date().isoformat()
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0").replace(".", decimal or ".")
    return str(cell)
