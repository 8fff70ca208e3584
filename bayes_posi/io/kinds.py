"""The kind of a file, told from its content and never from its name."""

import re
import zipfile
from typing import IO

_STARTS = {
    "gzip": rb"\x1f\x8b",
    "bzip2": rb"BZh[1-9](1AY&SY|\x17rE8P)",
    "xz": rb"\xfd7zXZ\x00",
    "zip": rb"PK(\x03\x04|\x05\x06)",
    "tar": rb".{257}ustar(\x0000|  \x00)",
    "xls": rb"\xd0\xcf\x11\xe0",
    "Parquet": rb"PAR1[\x00-\x08\x15]",
    "Feather": rb"ARROW1\x00|FEA1\x00",
    "Stata": rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01[\x00-\x08]",
    "SPSS": rb"\$FL[23]",
    "SPSS portable": rb".{40}ASCII SPSS PORT FILE",
    "SAS": rb"\x00{12}\xc2\xea\x81\x60",
    "SAS transport": rb"HEADER RECORD\*{7}LIB",
    "R": rb"RD[XA][23]\n|X\n\x00\x00\x00[\x02\x03]|A\n[23]\n\d{6}\n\d{6}\n",
    "PDF": rb"%PDF",
    "HDF5": rb"\x89HDF",
    "Zstandard": rb"\x28\xb5\x2f\xfd",
    "7z": rb"7z\xbc\xaf",
}


def kind_of(file: IO[bytes]) -> str:
    """It leaves the file at its start."""
    file.seek(0)
    start = file.read(512)
    kind = next((kind for kind, mark in _STARTS.items() if re.match(mark, start, re.S)), "text")
    if kind == "zip" and zipfile.is_zipfile(file):
        with zipfile.ZipFile(file) as archive:
            names = set(archive.namelist())
        if "[Content_Types].xml" in names:
            kind = "xlsb" if "xl/workbook.bin" in names else "xlsx"
        elif {"mimetype", "content.xml"} <= names:
            kind = "ods"
    elif kind == "zip" and re.search(rb"\[Content_Types\]|docProps/|xl/|_rels/", start):
        kind = "xlsx"  # cut short, which its reader will say
    file.seek(0)
    return kind
