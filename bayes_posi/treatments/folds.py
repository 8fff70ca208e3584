"""The folds of cross-fitting, however the user gave them. A split is a fold number for each row."""

from typing import Any

import numpy as np
import pandas as pd

from bayes_posi._support import checks
from bayes_posi._support.arrays import Ints
from bayes_posi._support.errors import InputError
from bayes_posi._support.global_state import ignoring
from bayes_posi.treatments.data import TreatmentData

_REPEATS = 5
_FORMS = (
    "Give a number of folds, a label for each row, a scikit-learn splitter such as KFold, or a "
    "list of (train, test) row numbers."
)


def as_labels(folds: Any) -> Any:
    """`folds`, if it is a label for each row, and otherwise None."""
    listed = isinstance(folds, list | tuple) and all(np.isscalar(label) for label in folds)
    return folds if listed or getattr(folds, "ndim", 0) == 1 else None


def splits_of(
    data: TreatmentData, folds: Any, repeats: int | None, rng: np.random.Generator
) -> list[Ints]:
    """For each split, the fold of each row. Labels are read from `data.beside`."""
    units = data.fold_units.codes if data.fold_units else data.units
    if np.isscalar(folds) or folds is None:
        count, kind = int(units.max()) + 1, "clusters" if data.fold_units else "rows"
        if (number := checks.count("folds", folds, 2)) > count:
            raise InputError(f"{count} {kind} cannot fill {number} folds. Lower folds.")
        repeats = checks.count("repeats", _REPEATS if repeats is None else repeats, 1)
        return [(rng.permutation(count) % number)[units] for _ in range(repeats)]
    if repeats is not None:
        raise InputError("repeats goes with a number of folds. With your own folds, leave it out.")
    if "folds" in data.beside:
        splits = [data.beside["folds"].to_numpy(dtype=object)]
    elif hasattr(folds, "split"):
        splits = _partitions(_from_splitter(folds, data), len(units))
    else:
        splits = [split[data.kept] for split in _partitions(folds, len(data.kept))]
    splits = [pd.factorize(split)[0] for split in splits]
    for split in splits:
        if not split.any():
            raise InputError(f"folds puts every row in one fold. {_FORMS}")
        if np.unique([units, split], axis=1).shape[1] > units.max() + 1:
            raise InputError(
                "folds divides a cluster, which would then help to predict itself. Keep each "
                "cluster in one fold, as GroupKFold does, or give just a number of folds."
            )
    return splits


def _from_splitter(splitter: Any, data: TreatmentData) -> list[Any]:
    """A splitter's (train, test) pairs. One that stratifies does so by the first treatment."""
    try:
        with ignoring(UserWarning, "The groups parameter is ignored"):
            return list(splitter.split(data.controls, data.responses[:, 1], data.units))
    except (TypeError, ValueError) as error:
        raise InputError(f"folds could not split the rows ({error}). {_FORMS}") from None


def _partitions(pairs: Any, n: int) -> list[Ints]:
    """A new split begins whenever every row has been tested. Lists of lists are run together."""
    try:
        pairs = [pair for item in pairs for pair in ([item] if _is_pair(item) else item)]
        pairs = [(np.sort(train), np.arange(n)[np.asarray(test)]) for train, test in pairs]
    except (TypeError, ValueError, IndexError):
        raise InputError(f"folds was not understood, or does not fit {n} rows. {_FORMS}") from None
    splits, split, sound = [], np.full(n, -1), True
    for number, (train, test) in enumerate(pairs):
        sound &= bool((split[test] < 0).all())
        split[test] = number
        sound &= np.array_equal(train, np.flatnonzero(split != number))
        if (split >= 0).all():
            splits.append(split)
            split = np.full(n, -1)
    if not sound or not splits or (split >= 0).any():
        raise InputError(
            "In each split, folds must test every row once and train on all the other rows, as "
            f"KFold and RepeatedKFold do. {_FORMS}"
        )
    return splits


def _is_pair(item: Any) -> bool:
    return len(item) == 2 and np.isscalar(item[0][0])
