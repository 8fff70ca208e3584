"""The matrix H that a region is about."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from bayes_posi._support import checks
from bayes_posi._support.errors import InputError
from bayes_posi.design.containers import is_unlabelled
from bayes_posi.design.feature_names import expand
from bayes_posi.reports.vocabulary import Vocabulary


def contrast_matrix(
    selected: list[str], features: Any, contrast: Any, words: Vocabulary
) -> tuple[Any, list[str]]:
    """H, with one column a selected feature, and a name for each of its rows."""
    if not selected:
        raise InputError(f"Nothing was selected, so there is no region. {words.select_more}")
    if features is not None and contrast is not None:
        raise InputError("Pass features or contrast, not both.")
    if contrast is None:
        return _picker(selected, features, words)
    if isinstance(contrast, dict):
        contrast = pd.DataFrame([{str(name): weight for name, weight in contrast.items()}])
    if isinstance(contrast, pd.Series):
        contrast = contrast.to_frame().T.reset_index(drop=True)
    matrix = np.atleast_2d(checks.finite_array("contrast", contrast))
    names = [f"contrast {row}" for row in range(len(matrix))]
    if isinstance(contrast, pd.DataFrame):
        if not is_unlabelled(contrast.columns):
            kind = f"a selected {words.item}"
            columns = checks.positions("contrast", contrast.columns, selected, kind)
            matrix = matrix @ _picker(selected, [selected[k] for k in columns], words)[0]
        if not is_unlabelled(contrast.index):
            names = [str(label) for label in contrast.index]
    if matrix.ndim != 2 or not len(matrix) or matrix.shape[1] != len(selected):
        raise InputError(
            f"contrast must have one column for each of the {len(selected)} selected "
            f"{words.item}s ({checks.listing(selected)}); got shape {matrix.shape}."
        )
    if not matrix.any(axis=1).all():
        raise InputError("contrast has a row of zeros, which measures nothing. Drop that row.")
    return matrix, names


def rows_of(selected: list[str], features: Any, words: Vocabulary) -> list[int]:
    """Where these features stand in a result; all of them for None."""
    names = selected if features is None else expand(features, selected)
    rows = {name: k for k, name in enumerate(selected)}
    for name in names:
        if name not in rows:
            raise InputError(
                f"{name!r} is not the name of a selected {words.item}, and only those have an "
                f"interval here. {checks.suggestion(name, selected)}"
            )
    if not names or len(set(names)) < len(names):
        raise InputError(f"Name at least one {words.item}, and each only once; got {names!r}.")
    return [rows[name] for name in names]


def _picker(selected: list[str], features: Any, words: Vocabulary) -> tuple[Any, list[str]]:
    """The H that picks these features. It is sparse, since the full model can have thousands."""
    rows = rows_of(selected, features, words)
    return sparse.eye_array(len(selected), format="csr")[rows], [selected[k] for k in rows]
