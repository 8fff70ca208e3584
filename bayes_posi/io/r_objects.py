"""The data in an rds or RData file, as Python objects."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from bayes_posi._support.errors import InputError
from bayes_posi.design.limits import refuse_too_large
from bayes_posi.io import r_parser
from bayes_posi.io.matrices import Matrix, check_indices
from bayes_posi.io.reading import Reading

_DATA_TYPES = {"SYM", "LIST", "LGL", "INT", "REAL", "CPLX", "STR", "VEC", "S4"}


def objects_in(raw: bytes, reading: Reading) -> dict[str, Any]:
    """By name; that of an rds file is "". An object that cannot be converted gives its error."""
    import rdata

    workspace, parsed = raw.startswith(b"RD"), r_parser.parsed(raw, reading.source)
    encoding = reading.encoding or parsed.extra.encoding
    convert = partial(
        rdata.conversion.convert, constructor_dict=_CLASSES, default_encoding=encoding
    )
    objects: dict[str, Any] = {}
    for tag, node in _pairs(parsed.object) if workspace else [(None, parsed.object)]:
        name = "" if tag is None else str(convert(tag))
        try:
            _keep_data(node, convert)
            objects[name] = convert(node)
        except MemoryError:
            raise
        except Exception as error:  # it need not keep the other objects from being read
            objects[name] = error
    return objects


def as_table(value: Any) -> pd.DataFrame | None:
    """A data frame or a matrix as a frame, and None for anything else."""
    if isinstance(value, pd.DataFrame):
        return value
    if isinstance(value, Matrix):  # a response, or a part of a data frame
        refuse_too_large("The sparse matrix", *value.shape)
        return pd.DataFrame(value.values.toarray(), value.rows, value.columns)
    if getattr(value, "ndim", 0) != 2:
        return None
    frame = value.to_pandas() if hasattr(value, "to_pandas") else pd.DataFrame(value)
    if isinstance(frame.columns, pd.RangeIndex):
        frame.columns = [f"V{j + 1}" for j in frame.columns]
    return frame


def side_by_side(columns: dict[str, Any], prefixed: bool = True) -> pd.DataFrame:
    """Vectors and tables as one frame. If `prefixed`, a table's name starts its columns' names."""
    parts = []
    labels: dict[str, Any] = {}
    for name, values in columns.items():
        if (table := as_table(values)) is not None:
            names = [f"{name}.{part}" if prefixed else part for part in table]
            if len(names) == 1 and (prefixed or names == ["V1"] or not hasattr(values, "columns")):
                names = [name]
            labels |= {} if prefixed else table.attrs.get("labels", {})
            parts.append(table.set_axis(names, axis=1).reset_index(drop=True))
            continue
        if isinstance(values, pd.Series):
            labels[str(name)] = values.attrs.get("labels", {})
        numbers = isinstance(values, np.ma.MaskedArray) and values.dtype.kind in "biuf"
        parts.append(pd.Series(_floats(values) if numbers else values, name=str(name)))
    frame = pd.concat(parts, axis=1)
    frame.attrs = {"labels": labels}
    return frame


def _pairs(pairlist: Any) -> Iterator[tuple[Any, Any]]:
    while pairlist is not None and pairlist.info.type.name == "LIST":
        yield pairlist.tag, pairlist.value[0]
        pairlist = pairlist.value[1]


def _keep_data(node: Any, convert: Any) -> None:
    """Replace functions, environments, formulas and fitted models with NULL, in place."""
    from rdata.parser import RObjectType

    kind = (node.referenced_object or node).info.type.name
    is_data = kind in _DATA_TYPES
    if is_data and kind in ("VEC", "S4") and node.info.object:
        classes = (convert(v) for tag, v in _pairs(node.attributes) if convert(tag) == "class")
        is_data = any(name in _CLASSES for name in next(classes, ()))
    if not is_data:
        node.info = replace(node.info, type=RObjectType.NILVALUE, object=False)
        node.attributes = None
        return
    for child in filter(None, [node.attributes, *(node.value if kind in ("LIST", "VEC") else ())]):
        _keep_data(child, convert)


def _floats(values: Any) -> np.ndarray:
    return np.ma.filled(np.ma.asarray(values).astype(float), np.nan)


def _integer64(values: Any, _: Any) -> np.ndarray:
    """The package bit64 keeps an integer in the bits of a double."""
    whole = np.asarray(values, np.float64).view(np.int64)
    return np.where(whole == np.iinfo(np.int64).min, np.nan, whole)


def _labelled(values: Any, attributes: Any) -> pd.Series:
    """A column that the package haven read from Stata, SPSS or SAS."""
    column = pd.Series(values)
    column = column.mask(column.isin(list(attributes.get("na_values", ()))))
    if "na_range" in attributes:
        column = column.mask(column.between(*attributes["na_range"]))
    labels = attributes.get("labels")
    if hasattr(labels, "coords"):
        column.attrs["labels"] = dict(
            zip(labels.values, labels[labels.dims[0]].values, strict=True)
        )
    return column


def _factor(codes: Any, attributes: Any) -> pd.Categorical:
    """R's addNA makes a level of the missing values, which is named here as R prints it."""
    levels = ["<NA>" if level is None else str(level) for level in attributes["levels"]]
    places = np.nan_to_num(_floats(codes)).astype(int) - 1
    return pd.Categorical.from_codes(places, levels, ordered="ordered" in attributes["class"])


def _sparse_matrix(slots: Any, _: Any) -> Matrix:
    values = sparse.csc_array((slots.x, slots.i, slots.p), tuple(slots.Dim))
    check_indices(values)
    values.sum_duplicates()
    both = slots.Dimnames.values() if isinstance(slots.Dimnames, dict) else slots.Dimnames
    rows, names = (None if own is None else [str(n or "").strip() for n in own] for own in both)
    if any(own and len(own) != size for own, size in zip((rows, names), values.shape, strict=True)):
        raise ValueError("its Dimnames do not match its Dim")
    # R leaves a name empty where cbind() had none to give.
    return Matrix(values, names and [name or f"V{j + 1}" for j, name in enumerate(names)], rows)


def _data_frame(columns: Any, attributes: Any) -> pd.DataFrame:
    """A matrix within a data frame gives a column for each of its own."""
    if not columns:
        raise InputError("The data frame has no columns. Check the file.")
    if len(columns) != len(attributes["names"]):
        raise InputError("The data frame has several columns of one name. Rename them.")
    frame, rows = side_by_side(columns), attributes["row.names"]
    if not np.ma.is_masked(rows):  # R marks rows that have only their numbers with an NA
        frame.index = pd.Index(rows)
    return frame


def _date_parts(parts: Any, _: Any) -> pd.Series:
    """A POSIXlt, which is a list of the year, the month and so on."""
    year, month, *rest = (_floats(parts[k]) for k in ("year", "mon", "mday", "hour", "min", "sec"))
    units = ("year", "month", "day", "hour", "minute", "second")
    found = dict(zip(units, [year + 1900, month + 1, *rest], strict=True))
    return pd.to_datetime(found, errors="coerce")


_CLASSES: dict[Any, Any] = {
    "data.frame": _data_frame,
    "factor": _factor,
    "Date": lambda days, _: pd.to_datetime(_floats(days), unit="D"),
    "POSIXct": lambda seconds, _: pd.to_datetime(_floats(seconds), unit="s"),
    "POSIXlt": _date_parts,
    "integer64": _integer64,
    "haven_labelled": _labelled,
    "dgCMatrix": _sparse_matrix,
    **dict.fromkeys(["list", "AsIs"], lambda values, _: NotImplemented),  # left as they are
}
