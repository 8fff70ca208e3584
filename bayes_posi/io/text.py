"""A file's bytes to text, by what the file itself marks."""

import codecs
import unicodedata

from bayes_posi._support.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def decode(raw: bytes, path: str, encoding: str | None, notes: list[str]) -> str:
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
    """The same for names that differ only in case, spacing or the "# " that starts a header."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split()).removeprefix("# ")


def same(name: str, other: str) -> bool:
    return folded(name) == folded(other)
