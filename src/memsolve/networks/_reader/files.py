"""From the bytes of a file to rows of cells, within the limits on its size."""

import bz2
import codecs
import contextlib
import gzip
import io
import lzma
import re
import zipfile
import zlib
from pathlib import Path
from typing import IO, Any

from memsolve.networks._messages import listing
from memsolve.networks._reader import cells
from memsolve.networks._reader.reading import Reading

_DECOMPRESSORS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zX": lzma.open}
_BYTES_TO_HOLD = 2**29


def read_rows(path: Path, reading: Reading) -> list[cells.Row]:
    """Return the rows of a text file or workbook, compressed or not."""
    with contextlib.ExitStack() as stack:
        file = stack.enter_context(path.open("rb"))
        stream: IO[bytes] = file if file.seekable() else io.BytesIO(file.read())
        try:
            for magic, decompress in _DECOMPRESSORS.items():
                if _peek(stream).startswith(magic):
                    stream = stack.enter_context(decompress(stream))
            if _peek(stream).startswith(b"PK\x03\x04"):
                archive = stack.enter_context(zipfile.ZipFile(stream))
                if "xl/workbook.xml" in archive.namelist():
                    # A workbook is too slow to count, so each of its bytes stands for a cell.
                    reading.check_size(sum(part.file_size for part in archive.infolist()) - 10**8)
                    return cells.from_workbook(stream, reading)
                names = [name for name in archive.namelist() if not re.search("^__MAC|/$", name)]
                if len(names) != 1:
                    raise ValueError(f"this is an archive of {listing(names)}. Unpack the table.")
                stream = stack.enter_context(archive.open(names[0]))
            if _peek(stream).startswith(b"\xd0\xcf\x11\xe0"):
                raise ValueError("this is an old .xls or an encrypted workbook. Save it as .xlsx.")
            if reading.sheet is not None:
                raise ValueError("sheet= was given, but this is not an Excel workbook.")
            return cells.from_lines(_decode(_measure(stream, reading), reading), reading)
        except (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
            raise ValueError(f"it is damaged or incomplete ({error}). Fetch it again.") from error


def _peek(stream: IO[bytes]) -> bytes:
    start = stream.read(1024)
    stream.seek(0)
    return start


def _measure(stream: IO[bytes], reading: Reading) -> IO[bytes]:
    """Refuse text past a limit before it fills the memory. Return it, ready to be read again."""
    held = io.BytesIO()  # Saves decompressing twice, unless the text is very long.
    separators = lines = length = 0
    while chunk := stream.read(min(2**18, reading.max_line_length)):
        ends = [end for end in (b"\n", b"\r") if end in chunk]
        length += min(map(chunk.find, ends), default=len(chunk))
        if length > reading.max_line_length:
            limit = f"max_line_length={reading.max_line_length:_}"
            raise ValueError(f"a line has more bytes than {limit}. If that is right, raise it.")
        length = len(chunk) - 1 - max(map(chunk.rfind, ends)) if ends else length
        lines += max((cells.count(chunk, end) for end in ends), default=0)
        marks = [mark for mark in (b"\t", b";", b",") if mark in chunk] or [b" "]
        separators += max(cells.count(chunk, mark) for mark in marks)
        # A line takes as much memory as many cells, which counts where there are millions.
        reading.check_size(max(separators + lines, 100 * (lines - 10**6)))
        if not isinstance(stream, io.BufferedReader) and stream.tell() <= _BYTES_TO_HOLD:
            held.write(chunk)
    stream = held if held.tell() == stream.tell() else stream
    stream.seek(0)
    return stream


def _decode(stream: IO[bytes], reading: Reading) -> list[str]:
    start = _peek(stream)
    encoding = _unicode_encoding(start) or reading.encoding
    if encoding is None and start.count(0) > 64:
        raise ValueError("this is a binary file, not a table. Export it as CSV, TSV or .xlsx.")
    errors = "strict" if encoding else "surrogateescape"
    try:
        with io.TextIOWrapper(stream, encoding or "utf-8", errors) as text:
            lines = [line.removesuffix("\n").removeprefix("\ufeff") for line in text]
    except (UnicodeError, LookupError) as error:
        raise ValueError(f"it is not valid {encoding} ({error}). Correct encoding=.") from error

    def as_western(undecoded: re.Match[str]) -> str:
        reading.guessed_encoding = True
        return undecoded[0].encode(errors=errors).decode("cp1252", errors="replace")

    return [s if s.isascii() else re.sub("[\udc80-\udcff]+", as_western, s) for s in lines]


def _unicode_encoding(start: bytes) -> str | None:
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    # Without a mark, UTF-16 shows as a zero in every second byte.
    even, odd = start[0:400:2], start[1:400:2]
    for high, low, encoding in [(odd, even, "utf-16-le"), (even, odd, "utf-16-be")]:
        if 2 * high.count(0) > len(high) and 0 not in low:
            return encoding
    return None
