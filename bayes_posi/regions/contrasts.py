"""The matrix H that a region is about."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from bayes_posi._support import checks
from bayes_posi._support.arrays import Floats
from bayes_posi._support.errors import InputError
from bayes_posi.design.containers import is_unlabelled
from bayes_posi.design.frames import expand


def contrast_matrix(selected: list[str], features: Any, contrast: Any) -> tuple[Any, list[str]]:
    """H, with one column a selected feature, and a name for each of its rows."""
    if not selected:
        raise InputError("Nothing was selected, so there is no region. Lower lam to select more.")
    if features is not None and contrast is not None:
        raise InputError("Pass features or contrast, not both.")
    if contrast is None:
        return _picker(selected, features)
    if isinstance(contrast, dict):
        contrast = pd.DataFrame([{str(name): weight for name, weight in contrast.items()}])
    if isinstance(contrast, pd.Series):
        contrast = contrast.to_frame().T.reset_index(drop=True)
    matrix = np.atleast_2d(checks.finite_array("contrast", contrast))
    names = [f"contrast {row}" for row in range(len(matrix))]
    if isinstance(contrast, pd.DataFrame):
        if not is_unlabelled(contrast.columns):
            columns = checks.positions("contrast", contrast.columns, selected, "a selected feature")
            matrix = matrix @ _picker(selected, [selected[k] for k in columns])[0]
        if not is_unlabelled(contrast.index):
            names = [str(label) for label in contrast.index]
    if matrix.ndim != 2 or not len(matrix) or matrix.shape[1] != len(selected):
        raise InputError(
            f"contrast must have one column for each of the {len(selected)} selected features "
            f"({checks.listing(selected)}); got shape {matrix.shape}."
        )
    if not matrix.any(axis=1).all():
        raise InputError("contrast has a row of zeros, which measures nothing. Drop that row.")
    return matrix, names


def row_matrix(selected: list[str], contrast: Any) -> Floats:
    """The matrix that makes a result's rows from the selected coefficients."""
    if contrast is None:
        return np.eye(len(selected))
    return contrast_matrix(selected, None, contrast)[0]


def rows_of(selected: list[str], features: Any) -> list[int]:
    """Where these features stand in a result; all of them for None."""
    names = selected if features is None else expand(features, selected)
    rows = {name: k for k, name in enumerate(selected)}
    for name in names:
        if name not in rows:
            raise InputError(
                f"{name!r} is not the name of a selected feature, and only those have a "
                f"coefficient here. {checks.suggestion(name, selected)}"
            )
    if not names or len(set(names)) < len(names):
        raise InputError(f"Name at least one feature, and each only once; got {names!r}.")
    return [rows[name] for name in names]


def _picker(selected: list[str], features: Any) -> tuple[Any, list[str]]:
    """The H that picks these features. It is sparse, since the full model can have thousands."""
    rows = rows_of(selected, features)
    return sparse.eye_array(len(selected), format="csr")[rows], [selected[k] for k in rows]
