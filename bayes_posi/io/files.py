"""A file to the table that the user means: `read`, and the command line's features and response."""

import os
from collections.abc import Mapping, Sequence
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from bayes_posi._support import checks
from bayes_posi._support.errors import InputError
from bayes_posi.design import columns
from bayes_posi.design.frames import READING_NOTES, examined
from bayes_posi.design.missing_codes import label_notes
from bayes_posi.design.refusals import collecting, refuse_all
from bayes_posi.io import declared, plink_files, reshaping
from bayes_posi.io.formats import read_frame
from bayes_posi.io.joining import with_response_file
from bayes_posi.io.matrices import Matrix
from bayes_posi.io.reading import ROW_NAMES, Reading, find_column, is_named, named_among

# The key in an outcome's `attrs` that maps each of its values to its code and its value label.
CODES_AND_LABELS = "codes_and_labels"
_OUTCOMES = ("--response", "--event")


class Table(NamedTuple):
    X: pd.DataFrame
    y: pd.Series
    special: dict[str, pd.Series]  # by flag
    notes: list[str]
    matrix: Matrix | None  # without its rows: what new rows have to agree with


def read(
    path: str | os.PathLike[str],
    *,
    response: str | None = None,
    drop: str | Sequence[str] = (),
    categorical: str | Sequence[str] = (),
    na_values: Any = (),
    transpose: bool = False,
    response_file: str | os.PathLike[str] | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Read a table as the command line does, whatever its format.

    Args:
        path: Delimited text, a workbook, or a Parquet, Feather, Stata, SPSS, SAS or R file; a
            matrix as Matrix Market, npz or npy; or PLINK's bed. All but the last may be packed.
            "-" is standard input.
        response: The column to explain, which stays in the frame. Naming it helps to find the
            header and the sheet, and keeps its codes if it has value labels.
        drop: Columns to leave out. A level, such as "site[north]", joins its category's baseline.
        categorical: Columns whose numbers are the codes of categories.
        na_values: Codes for a missing value, such as -999, or a mapping from columns to theirs.
            The code "" keeps a word such as NA as the level of a category.
        transpose: Whether the file has a feature in each row and an observation in each column.
        response_file: A second table, joined by the names of the rows, or by position to a matrix
            that has none. It gives the `response` or, if none is named, all its columns.
        sheet: Which table to read, if the file holds several.
        encoding: Such as "cp1251". By default it is what the file marks, or UTF-8.

    Returns:
        One row an observation, indexed by the row names if the file has any. A sparse matrix has
        sparse columns, and genotypes are int8, or float32 if any is missing. Remarks on the reading
        are in `attrs["reading_notes"]`, and reappear among the notes of a fit to the frame.

    Raises:
        InputError: If the file cannot be read, or could be misread. It lists every problem found.
    """
    transpose = checks.flag("transpose", transpose)
    drop, categorical = _names(drop), _names(categorical)
    response = None if response is None else str(response)
    codes = declared.na_codes(na_values)
    reading = Reading("", response, categorical, codes, sheet, encoding, transpose, drop=drop)
    frame, _ = _read(path, response_file, reading, categorical, {}, {})
    refuse_all(reading.problems, reading.notes)
    index = pd.RangeIndex(len(frame))
    if ROW_NAMES in frame:
        index = pd.Index(list(_numbered(frame.pop(ROW_NAMES))))
    frame = _whole(frame.set_axis(index), reading)
    frame.attrs = {READING_NOTES: reading.notes} if reading.notes else {}
    return frame


def read_table(
    path: Path,
    response: str,
    drop: Sequence[str] = (),
    *,
    categorical: Sequence[str] = (),
    special: Mapping[str, str] | None = None,
    labels: Sequence[str] = (),
    features: Mapping[str, Sequence[str]] | None = None,
    only: Sequence[str] | None = None,
    na_values: Sequence[str] = (),
    transpose: bool = False,
    response_file: Path | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    missing: str = "error",
) -> Table:
    """Every column becomes a feature but the response, those in `drop` and the special ones.

    `special` maps a flag to the column that it names. Columns in `labels` stay as they are spelt.
    `features` maps a flag to the features that it names. A special column that is among those, or
    in `categorical`, is a feature as well. With "--controls", no other column is a feature.
    With `only`, which may hold words that name no column, the rest are left out unexamined.
    """
    as_text, codes = [*categorical, *labels], declared.na_codes(na_values)
    special, features = special or {}, features or {}
    reading = Reading("", response, as_text, codes, sheet, encoding, transpose, drop=drop)
    if "--controls" in features:
        reading.only = [response, *special.values(), *chain(*features.values())]
    elif only is not None:
        reading.only = [*special.values(), *only]
        features = {"": only}
    frame, found = _read(path, response_file, reading, categorical, special, features)
    notes, problems = reading.notes, reading.problems
    outcomes = [found[flag].name for flag in _OUTCOMES if flag in found]
    X = frame.drop(columns=[ROW_NAMES, *outcomes], errors="ignore")
    y = found.pop("--response", None)
    # The analysis would go on to find these.
    if problems and y is not None and only is None and not reading.matrix:
        with collecting(problems):
            examined(X, y, None, missing, found, [], problems)
    refuse_all(problems, notes)
    if ROW_NAMES in frame and not (transpose or response_file or reading.matrix):
        notes.append("The first column has no name, or is an index, and was left out as row names.")
    if early := columns.many_level_notes(X):
        notes += early
    X = _whole(X, reading)
    X.attrs = {READING_NOTES: early} if early else {}
    return Table(X, y, found, notes, reading.matrix and reading.matrix.without_rows())


def read_columns(
    path: Path,
    wanted: Sequence[str],
    categorical: Sequence[str],
    *,
    fitted: Matrix | None,
    order: Sequence[str],
    response_file: Path | None,
    na_values: Sequence[str],
    encoding: str | None,
    transpose: bool,
) -> pd.DataFrame:
    """Those of the `wanted` columns that the file has, with rows numbered from 1 or named.

    A matrix without names has the columns of the `fitted` one, or else those in `order`.
    """
    categorical = [name for name in categorical if is_named(name, wanted)]
    codes = declared.na_codes(na_values)
    codes = {name: own for name, own in codes.items() if name is None or is_named(name, wanted)}
    reading = Reading("", None, categorical, codes, None, encoding, transpose, only=wanted)
    frame = read_frame(reading.locate("path", path), reading)
    if matrix := reading.matrix:
        if matrix.names is None:
            matrix.name_as(order if fitted is None else fitted.columns, reading.source)
        if fitted is not None and fitted.alleles and matrix.alleles:
            plink_files.count_alleles_as(fitted, matrix, wanted, reading.source)
            if response_file and (covariates := set(wanted) - set(fitted.columns)):
                frame = with_response_file(frame, response_file, reading, [], list(covariates))
    frame, _ = _settled(frame, reading, categorical, {}, {"": wanted})
    refuse_all(reading.problems, reading.notes)
    names = frame.pop(ROW_NAMES) if ROW_NAMES in frame else range(1, len(frame) + 1)
    return _whole(frame.set_axis(pd.Index(list(map(str, names)), name="row")), reading)


def _read(
    path: Any,
    response_file: Any,
    reading: Reading,
    categorical: Sequence[str],
    special: Mapping[str, str],
    features: Mapping[str, Sequence[str]],
) -> tuple[pd.DataFrame, dict[str, pd.Series]]:
    special = ({} if reading.response is None else {"--response": reading.response}) | {**special}
    reading.keyed = response_file is not None
    try:
        frame = read_frame(reading.locate("path", path), reading)
        if response_file is not None:
            covariates = [*categorical, *chain(*features.values())]
            roles = None if reading.response is None else list(special.values())
            frame = with_response_file(frame, response_file, reading, roles, covariates)
    except InputError as error:
        refuse_all([*reading.problems, str(error)], reading.notes)
    return _settled(frame, reading, categorical, special, features)


def _settled(
    frame: pd.DataFrame,
    reading: Reading,
    categorical: Sequence[str],
    special: Mapping[str, str],
    features: Mapping[str, Sequence[str]],
) -> tuple[pd.DataFrame, dict[str, pd.Series]]:
    """The features and outcomes, and each flag's column. Faults go to `reading.problems`."""
    in_matrix: list[str] = []
    if matrix := reading.matrix:
        singled_out = [*special.values(), *categorical, *filter(None, reading.na_values)]
        if reading.samples is not None:
            asked = [*singled_out, *chain(*features.values())]
            frame = plink_files.with_phenotypes(frame, reading, asked)
        taken_out = declared.with_gaps(matrix.take_out(singled_out), reading)
        frame = pd.concat([frame, taken_out], axis=1)
        in_matrix = [name for name in matrix.columns if name not in matrix.apart]
    names = [*in_matrix, *(name for name in frame.columns if name != ROW_NAMES)]
    if reading.response and not reading.names_response(names):
        _refuse_no_response(frame, reading)

    def found(flag: str, wanted: Sequence[str]) -> list[str]:
        known = []
        for name in wanted:
            with collecting(reading.problems):
                name = find_column(name, names, flag)
                if names.count(name) > 1 and flag not in ("--drop", "--na-values"):
                    raise InputError(
                        f"{reading.source} has several columns named {name!r}. Rename them."
                    )
                known.append(name)
        return known

    taken = {flag: name for flag, wanted in special.items() for name in found(flag, [wanted])}
    found("--na-values", [name for name in reading.na_values if name is not None])
    categorical = found("--categorical", categorical)
    levels = [name for name in reading.drop if _is_level(name, names)]
    dropped = found("--drop", [name for name in reading.drop if name not in levels])
    outcomes = [taken[flag] for flag in _OUTCOMES if flag in taken]
    named = [] if reading.only else [*categorical]
    for flag, wanted in features.items():
        own = found(flag, [name for name in wanted if flag and not _is_level(name, names)])
        reading.problems += [
            f"{flag}: {name!r} is the outcome, and cannot be a feature too. Take it out."
            for name in own
            if name in outcomes
        ]
        named += wanted
    beside = {flag: name for flag, name in taken.items() if flag not in _OUTCOMES}
    gone = {name for name in names if name in beside.values() or reading.only}
    gone = (gone - named_among(gone, named) | {*dropped}) - {*outcomes}
    if matrix:
        matrix.apart |= gone
    stored = {flag: frame[name] for flag, name in taken.items()}
    frame = _converted(frame.drop(columns=[*gone & {*frame}]), reading, categorical, outcomes)
    with collecting(reading.problems):
        frame = declared.without_levels(frame, levels)

    by_flag = {}
    for flag, name in taken.items():
        if flag in beside:
            by_flag[flag] = stored[flag]
            if not reading.keeps_text(name):
                by_flag[flag] = _typed(stored[flag], reading)
                reading.notes += _code_notes(stored[flag], reading.value_labels.get(name, {}))
            if name in frame and name not in outcomes:
                reading.notes.append(_two_roles_note(frame[name], flag))
        elif name in frame:
            by_flag[flag] = _with_codes(frame[name], stored[flag], reading.value_labels.get(name))
    return frame, by_flag


def _is_level(name: str, names: Sequence[str]) -> bool:
    return name not in names and name.endswith("]") and any(name.startswith(f"{n}[") for n in names)


def _converted(
    frame: pd.DataFrame, reading: Reading, categorical: Sequence[str], outcomes: Sequence[str]
) -> pd.DataFrame:
    """Codes become categories, where that is declared, and text that is all numbers is typed."""
    labelled_numbers = []
    for j, (name, dtype) in enumerate(frame.dtypes.items()):
        labels = reading.value_labels.get(name, {})
        if name in categorical:
            frame.isetitem(j, declared.as_category(frame.iloc[:, j], labels))
        elif labels:
            column = frame.iloc[:, j]
            if name in outcomes:
                column = _labelled_outcome(column, labels, reading.notes)
            else:
                column = declared.with_labels(column, labels)
            labelled_numbers += [column] * (column.dtype.kind in "iuf")
            frame.isetitem(j, column)
        elif dtype.kind == "O" and name != ROW_NAMES:
            frame.isetitem(j, _typed(frame.iloc[:, j], reading))
    reading.notes += label_notes(labelled_numbers, reading.value_labels)
    return frame


def _typed(column: pd.Series, reading: Reading) -> pd.Series:
    with collecting(reading.problems):
        return declared.typed(column, reading)
    return pd.Series(0.0, column.index, name=column.name)


def _two_roles_note(feature: pd.Series, flag: str) -> str:
    flag = flag.split()[0]  # without the number of a second column
    note = f"{feature.name!r} gives {flag}, and is a feature too, since another flag names it."
    if flag == "--cluster" and feature.dtype.kind in "iuf":
        note += " It is used as a number. For an effect of each cluster, add it to --categorical."
    return note


def _with_codes(
    column: pd.Series, stored: pd.Series, labels: Mapping[Any, str] | None
) -> pd.Series:
    """The outcome, marked so that a value may be named by its code or by its label."""
    if labels:
        pairs = dict(zip(column, stored, strict=True)).items()
        column = column.copy()
        column.attrs[CODES_AND_LABELS] = {
            value: (declared.spelt(code), labels[code]) for value, code in pairs if code in labels
        }
    return column


def _whole(frame: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    return reading.matrix.with_columns(frame) if reading.matrix else frame


def _refuse_no_response(frame: pd.DataFrame, reading: Reading) -> None:
    """Where the cause is likely to be more than a slip in its name."""
    source, response = reading.source, reading.response
    if frame.size and reading.names_response(map(str, frame.iloc[:, 0])):
        mend = "Leave out --transpose." if reading.transpose else reshaping.TRANSPOSE
        raise InputError(
            f"{source} looks transposed: {response!r} names a row, and no column. {mend}"
        )
    matrix = reading.matrix
    if matrix and matrix.vectors is None and (matrix.names is None or matrix.alleles):
        fam = ", or take that of the .fam with --response phenotype" * bool(matrix.alleles)
        raise InputError(
            f"{source} has no column named {response!r}. Give the response in a second table with "
            f"--response-file{fam}."
        )


def _labelled_outcome(column: pd.Series, labels: Mapping[Any, str], notes: list[str]) -> pd.Series:
    """It keeps its codes. Two that are not 0 and 1, such as 1 and 2, go by their labels."""
    codes = set(column.dropna())
    if len(codes) == 2 and codes != {0, 1} and codes <= labels.keys():
        return declared.with_labels(column, labels)
    notes += _code_notes(column, labels)
    return column


def _code_notes(column: pd.Series, labels: Mapping[Any, str]) -> list[str]:
    named = sorted(set(column.dropna()) & labels.keys())
    shown = ", ".join(f"{declared.spelt(code)} is {labels[code]!r}" for code in named[:10])
    return [f"{column.name!r} is used by its codes: {shown}."] * bool(named)


def _names(value: Any) -> list[str]:
    several = pd.api.types.is_list_like(value)
    return [str(name) for name in (value if several else [value] * (value is not None))]


def _numbered(names: pd.Series) -> pd.Series:
    """Row names as integers, where that loses nothing."""
    plain = columns.is_text(names) and names.str.fullmatch(r"0|[1-9]\d{0,17}", na=False).all()
    return names.astype("int64") if plain else names
