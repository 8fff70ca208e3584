"""Stata, SPSS and SAS files. Values that a file declares as missing come out as missing."""

import io
import re
from collections.abc import Mapping
from itertools import pairwise
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd

from bayes_posi._support.arrays import Floats
from bayes_posi.design import limits
from bayes_posi.io.reading import Reading

_RECORD = 80  # bytes. A transport file gives no other sign of its length.
_MEMBER = re.compile(rb"HEADER RECORD\*{7}MEMB(ER|V8)  HEADER RECORD!{7}")

# Dates and durations are numbers that only a display format marks.
_DAY = 86400.0
_LONGEST_CLOCK = 365 * _DAY
_ISO = "(IS|[EBN]D?)8601"
# Each program's formats: what they mark, their unit in seconds, and a pattern for their names.
_SAS = (
    ("date", 1.0, r"DATETIME|DATEAMPM|MDYAMPM|DT(DATE|MONYY|WKDATX|YEAR|YYQC)|NLDATM.*|EURDFDT"),
    ("date", 1.0, rf"{_ISO}(D[NTXZ]|LX)"),
    ("date", _DAY, r"DATE|DAY|DOWNAME|JUL(DAY|IAN)|MON(NAME|TH|YY)|QTRR?|YEAR|WEEK(DAY|[UVW])"),
    ("date", _DAY, r"(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|YYMON|(WEEK|WORD)DAT[EX]"),
    ("date", _DAY, rf"NLDATE.*|EURDF.*|MINGUO|NENGO|{_ISO}DA"),
    ("clock", 1.0, rf"TOD|TIMEAMPM|NLTIM(E|AP)|{_ISO}(T[MXZ]|LZ)"),
    ("duration", 1.0, r"TIME|HHMM|HOUR|MMSS"),
)
_SPSS = (
    ("date", 1.0, r"[AEJS]?DATE|DATETIME|YMDHMS|(Q|MO|WK)YR"),
    ("duration", 1.0, r"[DM]?TIME"),
)
_STATA = (
    ("clock", 1e-3, r"%-?t[cC][HhMmSsAaPp:._]+"),
    ("date", 1e-3, r"%-?t[cC].*"),
    ("date", _DAY, r"%-?t?d.*"),
)
_STATA_PERIODS = {"w": 52, "m": 12, "q": 4, "h": 2}  # in a year
_BY_READER = {"read_dta": _STATA, "read_sav": _SPSS, "read_por": _SPSS}


def read_transport(file: IO[bytes], reading: Reading) -> pd.DataFrame:
    """One data set of a SAS transport file. pyreadstat would take any later ones for its rows."""
    import pyreadstat

    if (size := file.seek(0, io.SEEK_END)) % _RECORD:
        raise EOFError("it is cut short")
    file.seek(0)
    starts, offset = [], 0
    while chunk := file.read(_RECORD * 2**16):
        starts += [offset + m.start() for m in _MEMBER.finditer(chunk) if not m.start() % _RECORD]
        offset += len(chunk)

    def alone(start: int, end: int) -> IO[bytes]:
        file.seek(0)
        if len(starts) == 1:
            return file
        header = file.read(starts[0])
        file.seek(start)
        return io.BytesIO(header + file.read(end - start))

    spans, columns = {}, {}
    for k, span in enumerate(pairwise([*starts, size]), start=1):
        facts = pyreadstat.read_xport(alone(*span), metadataonly=True, encoding="latin1")[1]
        name = facts.table_name or str(k)
        name += f" ({k})" * (name in spans)
        spans[name], columns[name] = span, facts.column_names
    name = reading.chosen_table(
        list(spans), "data set", lambda name: reading.names_response(columns[name])
    )
    return read_with("read_xport", alone(*spans[name]), reading)


def read_with(reader: str, file: IO[bytes], reading: Reading) -> pd.DataFrame:
    """`reader` names a function of pyreadstat."""
    import pyreadstat

    def read(**options: Any) -> Any:
        file.seek(0)
        if reading.encoding and reader != "read_por":
            options["encoding"] = reading.encoding
        return getattr(pyreadstat, reader)(file, disable_datetime_conversion=True, **options)

    _, facts = read(metadataonly=True)
    rows, names = facts.number_rows, facts.column_names
    if rows is None or rows < 0:  # not every format records it
        rows = len(read(usecols=names[:1], row_limit=limits.MOST_ENTRIES // len(names) + 1)[0])
    limits.refuse_too_large(reading.source, rows, len(names))
    frame, facts = read()
    frame = frame.infer_objects()  # integers with a missing value come as objects
    reading.note_seconds(_convert_times(frame, facts.original_variable_types, reader))
    reading.value_labels |= facts.variable_value_labels
    if reader == "read_sas7bdat":
        _add_catalog(facts, reading)
    return frame


def _add_catalog(facts: Any, reading: Reading) -> None:
    """SAS keeps value labels in a file of their own."""
    import pyreadstat

    path = Path(reading.source)
    beside = (path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat"))
    if catalog := next(filter(Path.is_file, beside), None):
        labels = pyreadstat.read_sas7bcat(catalog)[1].value_labels
        used = facts.variable_to_label.items()
        reading.value_labels |= {name: labels[form] for name, form in used if form in labels}
        reading.notes.append(f"Value labels were taken from {catalog}.")


def _convert_times(
    frame: pd.DataFrame, formats: Mapping[str, str | None], reader: str
) -> list[str]:
    """Turn dates into datetimes and durations into seconds, in place. Returns the durations' names.

    pyreadstat's own conversion knows few formats, and wraps a duration at 24 hours.
    """
    known, durations = _BY_READER.get(reader, _SAS), []
    origin = np.datetime64("1582-10-14" if known is _SPSS else "1960-01-01", "us")
    for name in frame.select_dtypes("number"):
        form = formats[name] or ""
        form = form if known is _STATA else form.upper().rstrip("0123456789.")
        if period := re.match(r"%-?t([wmqh])", form):
            frame[name] = _period_starts(frame[name].to_numpy(float), _STATA_PERIODS[period[1]])
        elif found := next((row for row in known if re.fullmatch(row[2], form)), None):
            kind, seconds = found[0], frame[name].to_numpy(float) * found[1]
            # A clock's format may also show the time of day of a whole date.
            if kind == "date" or (kind == "clock" and (np.abs(seconds) > _LONGEST_CLOCK).any()):
                frame[name] = origin + np.round(seconds * 1e6).astype("timedelta64[us]")
            else:
                frame[name] = seconds
                durations.append(name)
    return durations


def _period_starts(periods: Floats, in_a_year: int) -> np.ndarray:
    """Stata counts periods from 1960, and starts the weeks afresh each year."""
    years, rest = np.floor(periods / in_a_year), periods % in_a_year
    starts = np.datetime64("1960") + years.astype("timedelta64[Y]")
    if in_a_year == 52:
        return (starts + (7 * rest).astype("timedelta64[D]")).astype("datetime64[us]")
    return (starts + (12 // in_a_year * rest).astype("timedelta64[M]")).astype("datetime64[us]")
