"""A file's bytes to text, by what the file itself marks."""

import codecs
import gzip
import io
import unicodedata
import zlib
from pathlib import Path

from bayes_posi.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_UNREAD = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel",
    b"\xfd7zX": "an xz",
    b"BZh9": "a bzip2",
    b"RDX3": "an R data",
    b"%PDF": "a PDF",
}
_MOST_BYTES = 12 * 10**9
_CHUNK = 2**24


def read_bytes(path: Path) -> bytes:
    """Unpacked, if it is gzipped."""
    try:
        _refuse_large(path, path.stat().st_size)
        raw = path.read_bytes()
        if not raw.startswith(b"\x1f\x8b"):
            return raw
        unpacked = io.BytesIO()
        with gzip.open(io.BytesIO(raw)) as file:
            while unpacked.write(file.read(_CHUNK)):
                _refuse_large(path, unpacked.tell())
        return unpacked.getvalue()
    except (OSError, EOFError, zlib.error) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"Cannot read {path}: {cause}. Check the path and the file.") from None


def _refuse_large(path: Path, size: int) -> None:
    if size > _MOST_BYTES:
        raise InputError(
            f"{path} is too large: the limit is {_MOST_BYTES / 1e9:g} GB. Use fewer rows or "
            "columns, or save it as Parquet."
        )


def decode(raw: bytes, path: Path, encoding: str | None, notes: list[str]) -> str:
    if kind := _UNREAD.get(raw[:4]):
        raise InputError(f"{path} is {kind} file. Save the table as CSV, xlsx or Parquet.")
    try:
        text = raw.decode(encoding or _marked_encoding(raw)).removeprefix("\ufeff")
    except (UnicodeError, LookupError) as error:
        if encoding:
            raise InputError(
                f"Cannot read {path} as {encoding}: {error}. Check --encoding."
            ) from None
        # Numbers read alike in every legacy code page, so only a name can come out wrong.
        text = raw.decode("cp1252", errors="backslashreplace")
        notes.append(
            f"{path} is not UTF-8 and was read as Windows-1252. If names look wrong, give its "
            "--encoding, such as cp1251 or shift_jis."
        )
    if "\x00" in text:
        raise InputError(f"{path} is not a text file. Save the table as CSV, xlsx or Parquet.")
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


def folded(name: str) -> str:
    """The same for names that differ only in case or spacing."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())
