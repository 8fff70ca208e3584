"""PLINK's genotypes in a .bed, with its .bim and .fam, and its conventions for phenotypes."""

import io
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import IO

import numpy as np
import pandas as pd

from bayes_posi._support.checks import listing
from bayes_posi._support.errors import InputError
from bayes_posi.io import declared, text
from bayes_posi.io.matrices import Matrix, check_shape
from bayes_posi.io.packing import refuse_large
from bayes_posi.io.reading import ROW_NAMES, Reading

ID_COLUMNS = ("FID", "IID", "#FID", "#IID")
_FAM = ["FID", "IID", "father", "mother", "sex", "phenotype"]
_BIM = ["chromosome", "id", "cM", "position", "A1", "A2"]
_IN_FAM = {"sex": "sex"} | dict.fromkeys(["phenotype", "pheno", "pheno1"], "phenotype")
_VALUE = re.compile(r"[-+]?[.\d]+([eE][-+]?\d+)?|NA|nan")
_MISSING_GENOTYPE = -127


def read_bed(file: IO[bytes], reading: Reading) -> Matrix:
    """The counts of each variant's allele A1."""
    source, path = reading.source, Path(str(getattr(file, "name", "")))
    try:
        from bed_reader import open_bed
    except ImportError:
        raise InputError(
            f"{source} is a PLINK file, and reading it needs the package bed-reader. Install it "
            "with pip install bed-reader, or as the extra bayes-posi[plink]."
        ) from None
    if path != Path(source).expanduser():
        raise InputError(f"{source} is a packed or piped .bed. Put it beside its .bim and .fam.")
    if file.read(3)[2:] != b"\x01":
        raise InputError(
            f"{source} is a .pgen, or a .bed of an early PLINK. Convert it with plink2 --make-bed."
        )
    if reading.transpose:
        raise InputError(f"{source} is read with a row for each sample. Leave out --transpose.")
    fam, bim = _table(path.with_suffix(".fam"), _FAM), _table(path.with_suffix(".bim"), _BIM)
    n, p = len(fam), len(bim)
    if (size := file.seek(0, io.SEEK_END)) != (needed := 3 + (n + 3) // 4 * p):
        raise InputError(
            f"{source} has {size:,} bytes, but the {n:,} samples of its .fam and the {p:,} "
            f"variants of its .bim need {needed:,}. It is cut short, or they belong to another "
            ".bed. Copy or make the three files again."
        )
    check_shape(source, (n, p), False)
    refuse_large(source, n * p)
    bed = open_bed(path, iid_count=n, sid_count=p)
    values = bed.read(dtype="int8")
    reading.notes.append(
        f"Each genotype counts the allele A1, the fifth column of {path.with_suffix('.bim').name}."
    )
    if values.min() == _MISSING_GENOTYPE:
        del values
        refuse_large(source, 4 * n * p)
        values = bed.read(dtype="float32")
        reading.notes.append(f"{source} has missing genotypes, which --missing impute fills.")
    names = fam["FID"] + "_" + fam["IID"] if fam["IID"].duplicated().any() else fam["IID"]
    reading.samples = fam.assign(name=names)
    alleles = list(zip(bim["A1"].tolist(), bim["A2"].tolist(), strict=True))
    return Matrix(values, _variant_names(bim, reading.notes), names.tolist(), alleles)


def _table(path: Path, names: list[str]) -> pd.DataFrame:
    """A .fam or a .bim. bed-reader's own reading takes only tabs, and needs a last line break."""
    try:
        content = text.decode(path.read_bytes(), str(path), None, [])
        table = pd.read_csv(
            io.StringIO(content), sep=r"\s+", header=None, dtype=str, na_filter=False
        )
    except (OSError, pd.errors.ParserError, pd.errors.EmptyDataError) as error:
        cause = getattr(error, "strerror", None) or str(error).strip()
        raise InputError(
            f"Cannot read {path}: {cause}. A .bed needs its .bim and .fam beside it, as PLINK "
            "wrote them."
        ) from None
    short = (table.iloc[:, -1].fillna("") == "") | (table.shape[1] != len(names))
    if short.any():
        raise InputError(
            f"Row {short.argmax() + 1} of {path} does not have the six fields {', '.join(names)}. "
            "Correct it."
        )
    return table.set_axis(names, axis=1)


def _variant_names(bim: pd.DataFrame, notes: list[str]) -> list[str]:
    """An id that is "." or is repeated gives way to the variant's place and alleles."""
    unclear = (bim["id"] == ".") | bim["id"].duplicated(keep=False)
    if not unclear.any():
        return bim["id"].tolist()
    # The alleles are sorted, so that the name is the same in a file that counts the other.
    ordered = bim["A1"] < bim["A2"]
    first, second = bim["A1"].where(ordered, bim["A2"]), bim["A2"].where(ordered, bim["A1"])
    places = bim["chromosome"].str.cat([bim["position"], first, second], sep=":")
    names, seen = [], Counter[str]()
    for name in bim["id"].mask(unclear, places).tolist():
        seen[name] += 1
        names.append(name if seen[name] == 1 else f"{name}.{seen[name]}")
    notes.append(
        f"{unclear.sum():,} variant(s) have no id or a repeated one, and are named by chromosome, "
        f"position and alleles, as {names[unclear.argmax()]!r} is."
    )
    return names


def implied_header(line: str, response: str | None) -> str | None:
    """That of a phenotype file which starts with its first sample, as PLINK allows."""
    delimiter = next((mark for mark in "\t;," if mark in line), " ")
    cells = line.replace(delimiter, " ").split()
    ids = ["FID", "IID"] if cells[2:] else ["IID"]
    values = cells[len(ids) :]
    if not values or not all(map(_VALUE.fullmatch, values)):
        return None
    names = [f"PHENO{k + 1}" for k in range(len(values))]
    return delimiter.join([*ids, *([f'"{response}"'] if response and not names[1:] else names)])


def by_sample(table: pd.DataFrame, samples: pd.DataFrame) -> pd.DataFrame:
    """A phenotype table, with the samples' row names in a first column in place of FID and IID."""
    found = {text.folded(name).removeprefix("#"): name for name in table.columns}
    if "iid" not in found:
        return table
    ids = [found[key] for key in ("fid", "iid") if key in found]
    keys = [table[name].astype(object).map(declared.spelt) for name in ids]
    names = keys[-1]
    if ids[1:]:
        known = dict(zip(samples["FID"] + " " + samples["IID"], samples["name"], strict=True))
        pairs = keys[0] + " " + keys[1]
        # Files often differ in what they put for a family when there is none: 0, or the IID.
        has_families = ((samples["FID"] != "0") & (samples["FID"] != samples["IID"])).any()
        if pairs.isin(known).any() and (has_families or names.duplicated().any()):
            names = pairs.map(lambda pair: known.get(pair, pair))
    names = names.mask(table[ids[-1]].isna())
    rest = table.drop(columns=[*ids, ROW_NAMES], errors="ignore")
    return pd.concat([names.rename("IID"), rest], axis=1)


def with_phenotypes(frame: pd.DataFrame, reading: Reading, wanted: Sequence[str]) -> pd.DataFrame:
    """The .fam's columns that are `wanted` and not there yet; and PLINK's codes, understood."""
    assert reading.samples is not None
    for name in wanted:
        own = _IN_FAM.get(text.folded(name))
        if own and not any(text.same(name, known) for known in frame.columns):
            column = reading.samples[own]
            gaps = column.isin(["NA", "nan", "0"] if own == "sex" else ["NA", "nan"])
            frame[name] = column.mask(gaps).to_numpy()
            reading.notes.append(f"{name!r} was taken from the .fam of {reading.source}.")
    for name in frame.columns.drop(ROW_NAMES).unique():
        if "" in reading.missing_in(name) or frame[name].ndim > 1:
            continue
        numbers = pd.to_numeric(frame[name].astype(object), errors="coerce")
        gaps, codes = numbers == -9, set(frame[name].dropna().map(declared.spelt)) - {"-9"}
        if reading.names_response([name]) and {"2"} <= codes <= {"0", "1", "2"}:
            frame[name], gaps = numbers, gaps | (numbers == 0)
            reading.value_labels[name] = {1: "control", 2: "case"}
            reading.notes.append(
                f"As in PLINK, {name!r} is 1 for a control, 2 for a case and 0 if missing. If "
                f"those are plain numbers, add --na-values {name}="
            )
        if gaps.any():
            frame[name] = frame[name].mask(gaps)
            reading.notes.append(
                f"As in PLINK, {listing(map(declared.spelt, numbers[gaps].unique()))} in {name!r} "
                f"was read as missing, in {gaps.sum():,} row(s)."
            )
    return frame


def count_alleles_as(fitted: Matrix, new: Matrix, wanted: Sequence[str], source: str) -> None:
    """PLINK 1 counts the allele that is rarer in each file, so two files may disagree."""
    theirs, used = dict(zip(fitted.columns, fitted.alleles or (), strict=True)), set(wanted)
    for j, (name, own) in enumerate(zip(new.columns, new.alleles or (), strict=True)):
        if name not in used or name not in theirs or _agree(own, theirs[name]):
            continue
        if not _agree(own[::-1], theirs[name]):
            raise InputError(
                f"{name!r} has the alleles {'/'.join(own)} in {source}, and had "
                f"{'/'.join(theirs[name])} in the fit. Put both files on one strand and build."
            )
        np.subtract(2, new.values[:, j], out=new.values[:, j])


def _agree(first: Sequence[str], second: Sequence[str]) -> bool:
    """An allele that no sample has may be written as 0 or a dot."""
    return all(a == b or {a, b} & {"0", "."} for a, b in zip(first, second, strict=True))
