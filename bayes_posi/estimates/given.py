"""The user's estimates, their covariance and their contrasts, checked and matched by name."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg, sparse

from bayes_posi._support import checks
from bayes_posi._support.arrays import Floats
from bayes_posi._support.errors import InputError
from bayes_posi.design.containers import as_frame, is_unlabelled

_ASYMMETRY = 1e-8  # in a correlation
_SINGULAR = 1e-5  # a conditional standard deviation, as a share of the plain one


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
    table = _table("estimates", estimates)
    if table.shape[1] != 1 or table.empty:
        raise InputError(
            f"estimates must be one column of numbers; got shape {table.shape}. From a table, pass "
            "the column of estimates, and that of standard errors as se."
        )
    index, names = table.index, list(map(str, table.index.tolist()))
    if len(set(names)) < len(names):
        repeated = pd.Index(names)[pd.Index(names).duplicated()].unique()
        raise InputError(f"Several estimates are named {checks.listing(repeated)}. Rename them.")
    values = _finite("estimates", table, names)
    if (se is None) == (cov is None):
        raise InputError(
            "Give either se, the standard errors of independent estimates, or cov, their "
            f"covariance matrix{', and not both' * (se is not None)}."
        )
    if cov is not None:
        return Given(values, names, *checked_covariance(cov, index, names))
    table = _table("se", np.full(len(names), se) if _is_number(se) else se)
    if table.shape != (len(names), 1):
        raise InputError(
            f"se must be one number, or one for each of the {len(names):,} estimates; got shape "
            f"{table.shape}. A covariance matrix is passed as cov."
        )
    errors = _finite("se", table.iloc[_order("se", se, table.index, index)], names)
    _refuse(errors <= 0, names, "se must be positive, and is not for {}. Leave those out.")
    return Given(values, names, errors, sparse.diags_array(errors, format="csr"))


def checked_contrasts(contrasts: Any, names: list[str]) -> tuple[Floats, list[str]]:
    """The matrix, and a name for each row. Named columns may leave out estimates of weight 0."""
    table = _table("contrasts", contrasts := _as_rows(contrasts))
    if table.shape[1] == 1 and np.ndim(contrasts) == 1:
        table = table.T.reset_index(drop=True)
    matrix, columns = checks.finite_array("contrasts", table), table.columns
    rows = [f"contrast {row}" if is_unlabelled(table.index) else str(row) for row in table.index]
    shuffled = isinstance(contrasts, pd.DataFrame) and set(map(str, columns)) == set(names)
    if shuffled or not is_unlabelled(columns):
        places = checks.positions("contrasts", columns, names, "an estimate")
        matrix = matrix @ sparse.eye_array(len(names), format="csr")[places]
    if not len(matrix) or matrix.shape[1] != len(names):
        raise InputError(
            f"contrasts needs a column for each of the {len(names):,} estimates, or columns with "
            f"their names; got shape {matrix.shape}."
        )
    _refuse(pd.Index(rows).duplicated(), rows, "Several contrasts are named {}. Rename them.")
    _refuse(~matrix.any(axis=1), rows, "{} is all zeros, and measures nothing. Drop that row.")
    return matrix, rows


def _as_rows(contrasts: Any) -> Any:
    """A frame, if the weights come by name: for one contrast, or in a list or a dict of them."""
    if isinstance(contrasts, pd.Series):
        return contrasts.to_frame().T
    names, rows = None, contrasts
    if isinstance(contrasts, Mapping):
        if all(map(_is_number, contrasts.values())):
            return pd.DataFrame([contrasts])
        names, rows = list(contrasts), list(contrasts.values())
    if not isinstance(rows, list | tuple):
        return contrasts
    if not any(isinstance(row, Mapping | pd.Series) for row in rows):
        return rows if names is None else _table("contrasts", rows).set_axis(names)
    weights = [pd.Series(row) for row in rows]
    columns = list(dict.fromkeys(name for row in weights for name in row.index))
    return pd.DataFrame(
        [row.reindex(columns, fill_value=0).tolist() for row in weights], names, columns
    )


def checked_covariance(
    cov: Any, index: pd.Index, names: list[str], noun: str = "estimate"
) -> tuple[Floats, Any]:
    """The standard deviations, and a factor as in `Given`."""
    table = _table("cov", cov)
    if table.shape != (len(names),) * 2:
        raise InputError(
            f"cov needs a row and a column for each of the {len(names):,} {noun}s; got shape "
            f"{table.shape}." + " Standard errors are passed as se." * (noun == "estimate")
        )
    down = table.columns if is_unlabelled(table.index) else table.index
    across = down if is_unlabelled(table.columns) else table.columns
    table = table.iloc[_order("cov", cov, down, index), _order("cov", cov, across, index)]
    matrix = checks.finite_array("cov", table)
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
            f"{noun}s before it, or has correlations with them that cannot all hold. Check cov, "
            f"or leave that {noun} out."
        )
    return errors, errors[:, None] * root


def _is_number(value: Any) -> bool:
    return np.isscalar(value) or getattr(value, "ndim", None) == 0


def _table(role: str, value: Any) -> pd.DataFrame:
    value = pd.Series(value) if isinstance(value, Mapping) else value
    return as_frame([value] if _is_number(value) else value, role)


def _order(role: str, value: Any, labels: pd.Index, index: pd.Index) -> Any:
    """Where each estimate of `index` stands among `labels`, which are those of `value`.

    If either has no names they go by position, unless one is the other's row numbers, reordered.
    """
    made_up = is_unlabelled(labels) and not isinstance(value, pd.Series | pd.DataFrame)
    if made_up or labels.equals(index):
        return slice(None)
    own, wanted = ([*map(str, part.tolist())] for part in (labels, index))
    if (is_unlabelled(labels) or is_unlabelled(index)) and set(own) != set(wanted):
        return slice(None)
    return checks.positions(role, wanted, own, f"among the names of {role}")


def _finite(role: str, table: pd.DataFrame, names: list[str]) -> Floats:
    column = table.iloc[:, 0]
    gaps = (column.isna() | column.isin([np.inf, -np.inf])).to_numpy()
    _refuse(gaps, names, role + " is missing or infinite for {}. Leave those estimates out.")
    return checks.finite_array(role, column)


def _refuse(faulty: Any, names: list[str], message: str) -> None:
    if faulty.any():
        raise InputError(message.format(checks.listing(names[j] for j in np.flatnonzero(faulty))))
