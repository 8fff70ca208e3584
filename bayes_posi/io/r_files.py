"""The table in an rds or RData file: a data frame, a matrix, or a list such as x and y."""

import io
from collections.abc import Iterator
from typing import IO, Any

import pandas as pd

from bayes_posi._support import checks, global_state
from bayes_posi._support.errors import InputError
from bayes_posi.io.arrow_files import with_row_names
from bayes_posi.io.matrices import Matrix, check_shape
from bayes_posi.io.packing import refuse_large
from bayes_posi.io.r_objects import as_table, objects_in, side_by_side
from bayes_posi.io.reading import ROW_NAMES, Reading

# The objects that make one table, by name: a data frame or a matrix, and the vectors beside it.
Parts = dict[str, Any]


def read_r(file: IO[bytes], reading: Reading) -> pd.DataFrame | Matrix:
    refuse_large(reading.source, file.seek(0, io.SEEK_END), "R")
    file.seek(0)
    with global_state.ignoring(UserWarning):  # about classes that add nothing to their values
        objects = objects_in(file.read(), reading)
    failed = {name: error for name, error in objects.items() if isinstance(error, Exception)}
    tables = _candidates(objects, reading)
    if failed and (reading.sheet in failed or not tables):
        raise failed.get(reading.sheet or "", next(iter(failed.values())))
    if not tables:
        raise InputError(
            f"{reading.source} holds no data frame or matrix, and no list of x and y. Save one "
            "with saveRDS(table, path). A sparse matrix must be a dgCMatrix."
        )
    name = reading.chosen_table(list(tables), "table", lambda k: _has_response(tables[k], reading))
    if failed and reading.sheet is None:
        reading.notes.append(
            f"{name!r} was read from {reading.source}. {checks.listing(failed)} could not be; "
            "choose it with --sheet to see why."
        )
    (label, first), *rest = tables[name].items()
    if isinstance(first, Matrix):
        return _with_vectors(label, first, dict(rest), reading)
    frame = _joined(tables[name], reading)
    reading.value_labels |= frame.attrs.pop("labels", {})
    frame = with_row_names(frame)
    is_matrix = first.ndim == 2 and not isinstance(first, pd.DataFrame)
    reading.unnamed_rows |= is_matrix and ROW_NAMES not in frame
    return frame


def _with_vectors(label: str, matrix: Matrix, vectors: Parts, reading: Reading) -> Matrix:
    check_shape(reading.source, matrix.shape, reading.transpose)
    if vectors:
        rows = pd.DataFrame(index=matrix.rows or range(len(matrix)))
        matrix.vectors = _joined({label: rows} | vectors, reading).reset_index(drop=True)
        reading.value_labels |= matrix.vectors.attrs.pop("labels", {})
        if matrix.vectors.columns.isin(matrix.columns).any():
            matrix.names = [f"{label}.{name}" for name in matrix.columns]
    return matrix


def _candidates(objects: dict[str, Any], reading: Reading) -> dict[str, Parts]:
    """The tables that the file offers. Lists count only if no data frame or matrix will do."""
    plain = {name: {name: value} for name, value in objects.items() if _dimensions(value) == 2}
    # A workspace's other vectors may be anything, such as fitted values, so only y is joined.
    response = {
        name: value
        for name, value in objects.items()
        if _is_vector(name, value) and _has_response({name: value}, reading)
    }
    for name, parts in plain.items():
        if name not in response and not _has_response(parts, reading):
            parts |= {k: value for k, value in response.items() if len(value) == len(parts[name])}
    if reading.sheet is None and (whole := plain.keys() - response.keys()):
        plain = {name: parts for name, parts in plain.items() if name in whole}
        if reading.response is None or any(_has_response(p, reading) for p in plain.values()):
            return plain
    return plain | dict(found for item in objects.items() for found in _in_list(*item))


def _in_list(name: str, value: Any) -> Iterator[tuple[str, Parts]]:
    """Each table in a list, with the vectors of its length; or, if it has none, its vectors."""
    if isinstance(value, list):
        value = {str(k): item for k, item in enumerate(value, start=1)}
    if not isinstance(value, dict):
        return
    items = {str(key): item for key, item in value.items()}
    vectors = {key: item for key, item in items.items() if _is_vector(key, item)}
    tables = [key for key, item in items.items() if _dimensions(item) == 2 and key not in vectors]
    for key in tables:
        beside = {k: item for k, item in vectors.items() if len(item) == len(items[key])}
        label = f"{name}${key}".lstrip("$") if len(tables) > 1 or not name else name
        yield label, {key: items[key]} | beside
    rows = max(map(len, vectors.values()), default=0)
    longest = {key: item for key, item in vectors.items() if len(item) == rows}
    if not tables and min(len(longest), rows) > 1:
        yield name, longest
    for key, item in items.items():
        yield from _in_list(f"{name}${key}".lstrip("$"), item)


def _dimensions(value: Any) -> int:
    return getattr(value, "ndim", 0)


def _is_vector(name: str, value: Any) -> bool:
    """A matrix named y counts as one, since it holds a time and an event in glmnet's examples."""
    if _dimensions(value) == 2:
        return value.shape[1] == 1 or (value.shape[1] == 2 and name in ("y", "Y"))
    return _dimensions(value) == 1


def _has_response(parts: Parts, reading: Reading) -> bool:
    names = [name for name, value in parts.items() if value.ndim == 1 or value.shape[1] == 1]
    for value in parts.values():
        if (table := value if isinstance(value, Matrix) else as_table(value)) is not None:
            names += map(str, table.columns)
    return reading.names_response(names)


def _joined(parts: Parts, reading: Reading) -> pd.DataFrame:
    first = as_table(next(iter(parts.values())))
    if first is not None and len(parts) == 1:
        return first
    frame = side_by_side(parts, prefixed=False)
    if frame.columns.has_duplicates:
        frame = side_by_side(parts)
    if first is not None:
        frame.index = first.index
    for name, value in parts.items():
        rows = value.to_pandas().index if hasattr(value, "to_pandas") else None
        rows = value.index if isinstance(value, pd.DataFrame) else getattr(value, "rows", rows)
        if rows is not None and set(rows) == set(frame.index) and list(rows) != list(frame.index):
            raise InputError(
                f"In {reading.source}, the rows of {name!r} have the names of those of "
                f"{next(iter(parts))!r}, in another order. Put them in one order."
            )
    reading.notes.append(
        f"The table was made of {checks.listing(parts)} in {reading.source}, side by side."
    )
    return frame
