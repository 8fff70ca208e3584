"""Dates and durations in Stata, SPSS and SAS files: numbers that only a display format marks."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayes_posi._support.arrays import Floats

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


def convert_times(frame: pd.DataFrame, formats: Mapping[str, str | None], reader: str) -> list[str]:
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
