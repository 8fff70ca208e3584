"""Arrays and frames to finite numbers with feature names."""

import warnings
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayes_posi._support import checks
from bayes_posi._support.arrays import Bools, Floats
from bayes_posi._support.checks import listing
from bayes_posi._support.errors import InputError, outside_the_package
from bayes_posi.design import columns
from bayes_posi.design.bulk import Bulk, Tally
from bayes_posi.design.coding import TERMS, Coding, with_baselines
from bayes_posi.design.collinear import COLLINEAR
from bayes_posi.design.compression import compressed
from bayes_posi.design.containers import as_frame
from bayes_posi.design.fixed_effects import without_singletons
from bayes_posi.design.gaps import NUMERIC_ROLES, complete_rows, fill_constants, filling_notes
from bayes_posi.design.imputation import Imputer, filled_within
from bayes_posi.design.matrix import Matrix, dense, extremes
from bayes_posi.design.missing_codes import code_notes
from bayes_posi.design.refusals import collecting, refuse_all
from bayes_posi.design.summary_rows import named_summaries

# The key in a frame's `attrs` under which the reader's notes travel to the result.
READING_NOTES = "reading_notes"

_SEVERAL_COLUMNS = ("cluster", "absorb", "strata")
_MOST_IMPUTED = 2**24  # entries of an X that is made dense, so that its columns can fill each other


class Data(NamedTuple):
    matrix: Matrix
    y: Floats
    names: tuple[str, ...]
    weights: Floats | None
    notes: list[str]
    kept: Bools  # by row of the input
    beside: dict[str, pd.Series]  # by role: the kept rows' values, unconverted
    categories: tuple[columns.Category, ...]
    incomplete: Collection[str]  # the columns of X that have missing values
    coding: Coding

    @property
    def X(self) -> Floats:
        return dense(self.matrix)

    def labels(self, role: str) -> list[pd.Series]:
        """The columns of a role that may have several."""
        return _columns_for(role, self.beside)


def _columns_for(role: str, beside: Mapping[str, pd.Series]) -> list[pd.Series]:
    return [column for name, column in beside.items() if name.split()[0] == role]


def checked_data(
    X: Any,
    y: Any,
    sample_weight: Any = None,
    missing: str = "error",
    beside: Mapping[str, Any] | None = None,
    intercept: bool = True,
    unused: Collection[str] = (),
    implicit: bool = False,
) -> Data:
    """Copies of the usable rows, with the categories coded.

    `beside` maps a role, such as "cluster", to one value a row, of any type, or to None.
    Without an `intercept`, one category has a column for its first level too.
    The caller will leave out the `unused` columns, so their missing values cost no rows.
    With `implicit`, the `Bulk` of a large X is not copied.
    """
    notes: list[str] = []
    problems: list[str] = []
    bulk = _bulk(X, implicit, missing, unused)
    frames, kept = examined(
        X, y, sample_weight, missing, beside, notes, problems, intercept, unused, bulk
    )
    refuse_all(problems)
    usable = frames["X"] if kept.all() else frames["X"][kept]
    if kept.sum() < 2 or not bulk.labels:
        raise InputError(
            f"X has {kept.sum()} usable rows (n_samples = {kept.sum()}) and {len(bulk.labels)} "
            f"columns; it needs at least 2 rows and 1 column. {' '.join(notes)}".strip()
        )
    for note in columns.many_level_notes(usable):
        if note not in notes:  # it cannot wait for the result, unless the reader has given it
            warnings.warn(note, stacklevel=outside_the_package())
            notes.append(note)
    if imputes := missing == "impute":
        fill_constants(usable := usable.copy(deep=False), intercept, notes)
    tidy = columns.with_levels_in_use(usable, notes)
    features, names, categories = columns.coded(tidy)
    levels = {c.name: tidy[c.name].cat.categories for c in categories}
    others = {r: f.iloc[kept, 0].copy() for r, f in frames.items() if r not in NUMERIC_ROLES}
    imputer, gaps, more = None, pd.DataFrame(), bulk.tally(np.isnan, kept)
    lacking = () if kept.all() or imputes else bulk.tally(np.isnan).by_column
    bulk, means = bulk.filled(kept)
    if imputes:
        whole, _ = with_baselines(features, names, categories)
        imputer, gaps = Imputer.of(whole), (marks := tidy.isna()).loc[:, marks.any()]
        labels = _columns_for("absorb", others) or _columns_for("strata", others)
        whole = filled_within(whole, labels) if labels and not gaps.empty else imputer.filled(whole)
        features = np.asfortranarray(whole[:, : len(names)])
        filled = Tally.of(gaps.to_numpy(bool), gaps.columns).plus(
            more._replace(by_row=more[0][kept])
        )
        notes += filling_notes(filled, len(bulk.labels), bool(more.by_column))
        if more.by_column:
            gaps = gaps.assign(**{"the columns read in place": more.by_row[kept]})
    terms = getattr(X, "attrs", {}).get(TERMS)
    fills = dict(zip(bulk.names, means if imputes else np.nan * means, strict=True))
    coding = Coding(bulk.labels, levels, terms and terms.on_rows(kept), imputer, gaps, fills)
    if categories and not intercept:
        every, *_ = bulk.joined(kept, features, names, categories)
        if not _spans_a_constant(every):
            features, names, categories = _with_first_level(features, names, categories)
    notes += _coding_notes(categories)
    refuse_all(_repeated(names + bulk.names))
    vectors = {r: columns.as_matrix(frames[r])[kept, 0] for r in NUMERIC_ROLES[1:] if r in frames}
    rows, label = (frames["X"].index, np.flatnonzero(kept)), frames["y"].columns[0]
    notes += _doubts(features, names, *rows)
    if bulk.parts:
        suspects = bulk.suspects(kept)
        notes += _identifier_notes(suspects) + _doubts(suspects.to_numpy(), [*suspects], *rows)
    notes += _doubts(vectors["y"][:, None], [label if isinstance(label, str) else "y"], *rows)
    if summaries := named_summaries(usable):
        notes.append(
            f"The row(s) {listing(summaries)} may be totals, means or other summaries of the rest, "
            "and were used as observations. If they are none, drop them."
        )
    weights = vectors.get("sample_weight")
    incomplete = () if kept.all() or imputes else {*frames["X"].columns[frames["X"].isna().any()]}
    matrix, names, categories = bulk.joined(kept, features, names, categories)
    facts = kept, others, categories, {*incomplete, *lacking}, coding
    return Data(matrix, vectors["y"], tuple(names), weights, notes, *facts)


def _bulk(X: Any, implicit: bool, missing: str, unused: Collection[str]) -> Bulk:
    bulk = Bulk.of(X, implicit)
    if missing == "impute" and len(bulk.rest) * len(bulk.labels) <= _MOST_IMPUTED:
        return Bulk.of(X, implicit=False) if bulk.tally(np.isnan).by_column else bulk
    return bulk.without_idle_gaps(unused) if missing == "drop" else bulk


def examined(
    X: Any,
    y: Any,
    sample_weight: Any,
    missing: str,
    beside: Mapping[str, Any] | None,
    notes: list[str],
    problems: list[str],
    intercept: bool = True,
    unused: Collection[str] = (),
    bulk: Bulk | None = None,
) -> tuple[dict[str, pd.DataFrame], Bools]:
    """A frame for each role, and which rows are usable. What is wrong goes to `problems`.

    The frame for X lacks the columns of its `bulk`.
    """
    missing = checks.choice("missing", missing, ("error", "drop", "impute"))
    given = {"X": X, "y": y} | ({} if sample_weight is None else {"sample_weight": sample_weight})
    bulk = bulk or Bulk.of(X)
    frames = {role: bulk.rest if role == "X" else as_frame(v, role) for role, v in given.items()}
    beside = {role: value for role, value in (beside or {}).items() if value is not None}
    others: dict[str, pd.DataFrame] = {}
    for role, value in beside.items():
        others |= label_frames(value, role, len(frames["X"]))
    refuse_misaligned(frames | others, given | beside)
    if isinstance(X, pd.DataFrame):
        notes += X.attrs.get(READING_NOTES, ())
    frames = {role: columns.understood(f, role, notes, problems) for role, f in frames.items()}
    notes += _identifier_notes(frames["X"])
    if missing == "drop":
        fill_constants(frames["X"], intercept, notes)
        for name in frames["X"].columns.intersection(list(unused)):
            frames["X"][name] = frames["X"][name].ffill().bfill()
    kept = complete_rows(frames | others, bulk.tally(np.isnan), missing, notes, problems)
    index = frames["X"].index
    if sample_weight is not None:
        with collecting(problems):
            kept &= _weighted_rows(columns.as_matrix(frames["sample_weight"])[:, 0], index, notes)
    if effects := [frame.iloc[:, 0] for role, frame in others.items() if role.startswith("absorb")]:
        kept = without_singletons(effects, kept, notes)
    usable = frames["X"] if kept.all() or missing == "error" else frames["X"][kept]
    problems += columns.identifier_faults(usable) + _repeated(bulk.labels)
    for role, frame in frames.items():
        with collecting(problems):
            found = _infinite(frame, kept)
            _refuse_infinite(
                found.plus(bulk.tally(np.isinf, kept)) if role == "X" else found, role, index
            )
    return frames | others, kept


def _identifier_notes(frame: pd.DataFrame) -> list[str]:
    if not (suspects := columns.identifiers(frame)):
        return []
    return [
        f"{listing(suspects)} looks like a row number or an identifier, and is used as a "
        "feature. Unless it measures time, drop it (--drop, on the command line)."
    ]


def _spans_a_constant(X: Matrix) -> bool:
    """Whether the user's columns hold an intercept, as ones or as shares that add up to 1."""
    low, high, _ = extremes(X)
    if X.shape[1] >= len(X):  # then they span everything, so only a column of its own counts
        return bool(((low == high) & (high != 0)).any())
    units, ones = X / np.maximum(high, -low).clip(1e-300), np.ones(len(X))
    coef = np.linalg.lstsq(*compressed(units, ones), rcond=1e-13)[0]
    return bool(np.abs(ones - units @ coef).max() <= COLLINEAR)


def _with_first_level(
    X: Floats, names: list[str], categories: tuple[columns.Category, ...]
) -> tuple[Floats, list[str], tuple[columns.Category, ...]]:
    """The coding in which the first category has a column for every level, as in R.

    Those columns add up to 1, so a second such set would be collinear with them.
    """
    chosen = max(categories, key=lambda category: bool(category.levels))
    name, baseline, positions, levels = chosen
    start = positions[0] if positions else names.index(name)
    end = start + (not positions)  # a category of one level was coded as a column of zeros
    first = 1 - X[:, list(positions)].sum(axis=1)
    whole = columns.Category(
        name, baseline, tuple(range(start, start + len(levels) + 1)), (baseline, *levels)
    )
    moved = (
        whole if c is chosen else c._replace(positions=tuple(j + (j > start) for j in c.positions))
        for c in categories
    )
    return (
        np.asfortranarray(np.column_stack([X[:, :start], first, X[:, end:]])),
        [*names[:start], f"{name}[{baseline}]", *names[end:]],
        tuple(moved),
    )


def _coding_notes(categories: tuple[columns.Category, ...]) -> list[str]:
    sentences = [
        f"There is no intercept, so every level of {c.name!r} has a column, and one that is not "
        "selected is held at 0."
        for c in categories
        if c.baseline in c.levels
    ]
    if baselines := [f"{c.name}[{c.baseline}]" for c in categories if c.baseline not in c.levels]:
        sentences.append(
            f"Each {'other ' * len(sentences)}category is coded against a baseline, which holds "
            f"its first level ({listing(baselines, 20)}) and any level that is not selected."
        )
    return [" ".join(sentences)] * bool(sentences)


def _doubts(values: Floats, names: Sequence[str], index: pd.Index, rows: np.ndarray) -> list[str]:
    """Notes on numbers that may stand for something else."""
    notes = code_notes(values, names, index, rows)
    if dates := columns.numbered_dates(values, names):
        notes.append(
            f"{listing(dates)} looks like dates written as 20210201, and is used as a number. Code "
            "it as days since a start, or drop it."
        )
    if mixed := columns.lost_thousands(values, names):
        notes.append(
            f"{listing(mixed)} holds whole numbers like 950 beside small ones like 1.234. If that "
            "point marked thousands, read the numbers again without it."
        )
    return notes


def _repeated(names: Sequence[str]) -> list[str]:
    repeated = [name for name, times in Counter(names).items() if times > 1]
    return [f"X has several columns named {listing(repeated)}. Rename them."] * bool(repeated)


def _infinite(frame: pd.DataFrame, kept: Bools) -> Tally:
    real = [dtype.kind == "f" for dtype in frame.dtypes]
    frame = frame if all(real) else frame.loc[:, real]
    plain = all(isinstance(dtype, np.dtype) for dtype in frame.dtypes)
    bad = np.isinf(frame.to_numpy(float) if plain else columns.as_matrix(frame))
    return Tally.of(bad & kept[:, None] if bad.any() else bad, frame.columns)


def _refuse_infinite(found: Tally, role: str, index: pd.Index) -> None:
    if found.by_column:
        where = f" in column {listing(found.by_column)}" * (role == "X")
        first = columns.places(index, found.by_row.nonzero()[0][0])
        raise InputError(
            f"{role} has {found.by_row.sum()} infinite value(s){where}, the first in "
            f"{first}. Drop those rows or correct them."
        )


def label_frames(value: Any, role: str, rows: int) -> dict[str, pd.DataFrame]:
    """By role. A second column, where there may be one, has the role "cluster 2" or the like."""
    if role not in _SEVERAL_COLUMNS:
        return {role: _as_labels(value, role)}
    parts = value
    if not (
        isinstance(value, list | tuple) and 0 < len(value) != rows and all(map(np.ndim, value))
    ):
        parts = [column for _, column in _as_labels(value, role).items()]
    names = [role, *(f"{role} {k + 2}" for k in range(len(parts) - 1))]
    return {
        name: _as_labels(part, role) for name, part in zip(names, parts or [value], strict=True)
    }


def _as_labels(value: Any, role: str) -> pd.DataFrame:
    if isinstance(value, str):
        raise InputError(
            f"{role} must have one value for each row; got {value!r}. Pass the column."
        )
    if isinstance(value, list | tuple | pd.Index):  # NumPy would spell a NaN among words as "nan"
        value = pd.Series(list(value)).array
    if isinstance(value, pd.api.extensions.ExtensionArray):
        value = pd.Series(value)
    frame = as_frame(value, role)
    return columns.without_blanks(frame) if frame.shape[1] == 1 else frame


def refuse_misaligned(frames: dict[str, pd.DataFrame], given: dict[str, Any]) -> None:
    for role, frame in list(frames.items())[1:]:
        if frame.shape[1] != 1:
            order = " Pass the features first and the response second." * (role == "y")
            if role == "y" and frame.shape[1] == 2:
                order += ' For a time and an event, use the lasso with family="cox".'
            kind = " of numbers" * (role in NUMERIC_ROLES)
            raise InputError(f"{role} must be one column{kind}; got shape {frame.shape}.{order}")
        if len(frame) != len(frames["X"]):
            raise InputError(
                f"X has {len(frames['X'])} rows but {role} has {len(frame)} values: their lengths "
                "must match. Give X one row for each observation."
            )
    refuse_other_indexes(given)


def refuse_other_indexes(given: dict[str, Any]) -> None:
    indexes = [
        (role, part.index)
        for role, value in given.items()
        for part in (value.values() if isinstance(value, Mapping) else [value])
        if isinstance(part, pd.DataFrame | pd.Series)
    ]
    for role, index in indexes[1:]:
        if not index.equals(indexes[0][1]):
            first = indexes[0][0]
            raise InputError(
                f"{first} and {role} have different pandas indexes, so their rows may not "
                f"correspond. Align them with {role}.loc[{first}.index], or pass "
                f"{role}.to_numpy() to match the rows by position."
            )


def _weighted_rows(weights: Floats, index: pd.Index, notes: list[str]) -> Bools:
    if (weights < 0).any():
        row = int((weights < 0).argmax())
        where = columns.places(index, row)
        raise InputError(f"sample_weight must not be negative; {where} has {weights[row]:g}.")
    if (weights == 0).any():
        notes.append(f"{np.sum(weights == 0)} row(s) of weight zero were left out.")
    return np.asarray(weights > 0)
