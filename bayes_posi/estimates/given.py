"""The user's estimates, their covariance and their contrasts, checked."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg, sparse

from bayes_posi._support import checks
from bayes_posi._support.arrays import Floats
from bayes_posi._support.errors import InputError
from bayes_posi.design.containers import is_unlabelled

_ASYMMETRY = 1e-8  # in a correlation
_SINGULAR = 1e-7  # a conditional standard deviation, as a share of the plain one


@dataclass(frozen=True, eq=False)
class Given:
    """Named normal estimates. Their covariance is F F' for the `factor` F, which may be sparse."""

    values: Floats
    names: list[str]
    errors: Floats
    factor: Any

    @property
    def independent(self) -> bool:
        return sparse.issparse(self.factor)

    def select_again(self, selector: Callable[..., Any], values: Floats, **options: Any) -> Any:
        """What `selector` makes of other values, with these names and this covariance."""
        spread = {"se": self.errors} if self.independent else {"cov": self.factor @ self.factor.T}
        return selector(pd.Series(values, self.names), **spread, **options)


def checked_estimates(estimates: Any, se: Any, cov: Any) -> Given:
    if isinstance(estimates, Mapping):
        estimates = pd.Series(estimates)
    if np.ndim(estimates) > 1 or not np.size(estimates):
        raise InputError(
            f"estimates must be one column of numbers; got shape {np.shape(estimates)}. From a "
            "table, pass the column of estimates, and that of standard errors as se."
        )
    labels = _labels(estimates)
    names = labels or list(map(str, range(np.size(estimates))))
    if len(set(names)) < len(names):
        repeated = pd.Index(names)[pd.Index(names).duplicated()].unique()
        raise InputError(f"Several estimates are named {checks.listing(repeated)}. Rename them.")
    values = _finite("estimates", estimates, names)
    if (se is None) == (cov is None):
        raise InputError(
            "Give either se, the standard errors of independent estimates, or cov, their "
            f"covariance matrix{', and not both' * (se is not None)}."
        )
    if cov is not None:
        return Given(values, names, *_errors_and_factor(cov, names, bool(labels)))
    se = pd.Series(se) if isinstance(se, Mapping) else se
    if np.ndim(se) > 1 or (np.ndim(se) and np.size(se) != len(names)):
        raise InputError(
            f"se must be one number, or one for each of the {len(names):,} estimates; got shape "
            f"{np.shape(se)}. A covariance matrix is passed as cov."
        )
    if np.ndim(se):
        se = np.asarray(se)[_order("se", _labels(se), names, bool(labels))]
    errors = _finite("se", se if np.ndim(se) else np.full(len(names), se), names)
    _refuse(errors <= 0, names, "se must be positive, and is not for {}. Leave those out.")
    return Given(values, names, errors, sparse.diags_array(errors, format="csr"))


def checked_contrasts(contrasts: Any, names: list[str]) -> tuple[Floats, list[str]]:
    """The matrix, and a name for each row. Named columns may leave out estimates of weight 0."""
    if isinstance(contrasts, Mapping):
        contrasts = pd.Series(contrasts)
    if isinstance(contrasts, pd.Series):
        contrasts = contrasts.to_frame().T
    matrix = _matrix("contrasts", contrasts)
    rows = [f"contrast {row}" for row in range(len(matrix))]
    if isinstance(contrasts, pd.DataFrame):
        rows = _labels(contrasts) or rows
        if not is_unlabelled(contrasts.columns):
            places = checks.positions("contrasts", contrasts.columns, names, "an estimate")
            matrix = matrix @ sparse.eye_array(len(names), format="csr")[places]
    if matrix.ndim != 2 or not len(matrix) or matrix.shape[1] != len(names):
        raise InputError(
            f"contrasts needs a column for each of the {len(names):,} estimates, or columns with "
            f"their names; got shape {matrix.shape}."
        )
    _refuse(pd.Index(rows).duplicated(), rows, "Several contrasts are named {}. Rename them.")
    _refuse(~matrix.any(axis=1), rows, "{} is all zeros, and measures nothing. Drop that row.")
    return matrix, rows


def _errors_and_factor(cov: Any, names: list[str], named: bool) -> tuple[Floats, Any]:
    matrix = _matrix("cov", cov)
    if matrix.shape != (len(names),) * 2:
        raise InputError(
            f"cov needs a row and a column for each of the {len(names):,} estimates; got shape "
            f"{np.shape(cov)}. Standard errors are passed as se."
        )
    if isinstance(cov, pd.DataFrame):
        down, across = _labels(cov), _labels(cov.T)
        matrix = matrix[_order("cov", down or across, names, named)]
        matrix = matrix[:, _order("cov", across or down, names, named)]
    cause = "cov is not positive definite: the variance of {} is not positive. Leave those out."
    _refuse(np.diag(matrix) <= 0, names, cause)
    errors = np.sqrt(np.diag(matrix))
    correlation = matrix / errors / errors[:, None]
    if (gaps := np.abs(correlation - correlation.T)).max() > _ASYMMETRY:
        i, j = np.unravel_index(gaps.argmax(), gaps.shape)
        raise InputError(
            f"cov is not symmetric: for {names[i]!r} and {names[j]!r} it has both "
            f"{matrix[i, j]:.10g} and {matrix[j, i]:.10g}. If that is rounding, pass "
            "(cov + cov.T) / 2."
        )
    if np.count_nonzero(matrix) == len(names):
        return errors, sparse.diags_array(errors, format="csr")
    root, failed = linalg.lapack.dpotrf(correlation, lower=True)
    if failed or np.diag(root).min() < _SINGULAR:
        raise InputError(
            "cov is not positive definite: by it, "
            f"{names[failed - 1 if failed else np.diag(root).argmin()]!r} is a combination of the "
            "estimates before it, or has correlations with them that cannot all hold. Check cov, "
            "or leave that estimate out."
        )
    return errors, errors[:, None] * root


def _matrix(role: str, value: Any) -> Floats:
    dense = value.toarray() if sparse.issparse(value) else value
    return np.atleast_2d(checks.finite_array(role, dense))


def _labels(value: Any) -> list[str] | None:
    labelled = isinstance(value, pd.Series | pd.DataFrame) and not is_unlabelled(value.index)
    return list(map(str, value.index.tolist())) if labelled else None


def _order(role: str, labels: list[str] | None, names: list[str], named: bool) -> Any:
    """Where each of the estimates stands among `labels`. Unnamed ones are matched by position."""
    if labels is None or labels == names or not (named or set(labels) == set(names)):
        return slice(None)
    return checks.positions(role, names, labels, f"among the names of {role}")


def _finite(role: str, value: Any, names: list[str]) -> Floats:
    array = np.atleast_1d(np.ma.filled(value, np.nan) if np.ma.isMaskedArray(value) else value)
    gaps = np.asarray(pd.isna(array) | pd.Series(array).isin([np.inf, -np.inf]))
    _refuse(gaps, names, role + " is missing or infinite for {}. Leave those estimates out.")
    return checks.finite_array(role, array)


def _refuse(faulty: Any, names: list[str], message: str) -> None:
    if faulty.any():
        raise InputError(message.format(checks.listing(names[j] for j in np.flatnonzero(faulty))))
