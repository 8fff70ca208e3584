"""Stata, SPSS and SAS files. Values that a file declares as missing come out as missing."""

import io
import re
from itertools import pairwise
from pathlib import Path
from typing import IO, Any

import pandas as pd

from bayes_posi.design import containers
from bayes_posi.io.reading import Reading
from bayes_posi.io.time_formats import convert_times

_RECORD = 80  # bytes. A transport file gives no other sign of its length.
_MEMBER = re.compile(rb"HEADER RECORD\*{7}MEMB(ER|V8)  HEADER RECORD!{7}")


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
        rows = len(read(usecols=names[:1], row_limit=containers.MOST_ENTRIES // len(names) + 1)[0])
    containers.refuse_too_large(reading.source, rows, len(names))
    frame, facts = read()
    frame = frame.infer_objects()  # integers with a missing value come as objects
    reading.note_seconds(convert_times(frame, facts.original_variable_types, reader))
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
