"""A file's bytes to text, by what the file itself marks."""

import codecs
import gzip
import zlib
from pathlib import Path

from bayes_posi.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_BINARY = {
    b"PK\x03\x04": "a spreadsheet or zip",
    b"\xd0\xcf\x11\xe0": "an Excel",
    b"PAR1": "a Parquet",
}


def read_text(path: Path, notes: list[str]) -> str:
    try:
        raw = path.read_bytes()
        if raw.startswith(b"\x1f\x8b"):
            raw = gzip.decompress(raw)
    except (OSError, EOFError, zlib.error) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"Cannot read {path}: {cause}. Check the path and the file.") from None
    kind = _BINARY.get(raw[:4])
    if kind:
        raise InputError(f"{path} is {kind} file. Save the table as CSV.")
    try:
        text = raw.decode(_marked_encoding(raw))
    except UnicodeDecodeError:
        # Numbers read alike in every legacy code page, so only a name can come out wrong.
        text = raw.decode("cp1252", errors="replace")
        notes.append(f"{path} is not UTF-8 and was read as Windows-1252; check the names.")
    if "\x00" in text:
        raise InputError(f"{path} is not a text file. Save the table as CSV.")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _marked_encoding(raw: bytes) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    start = raw[:200]
    for zeros, encoding in ((start[1::2], "utf-16-le"), (start[::2], "utf-16-be")):
        if zeros.count(0) > 0.8 * len(zeros) > 0:
            return encoding
    return "utf-8-sig"
