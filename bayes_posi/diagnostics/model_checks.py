"""What a careful analyst would look for in a linear model's residuals.

Each check is a test, so that together they raise a note on under 5% of clean data sets, and it
also asks for a size that would matter, so that they stay quiet on very many rows.
"""

import numpy as np
from scipy import special

from bayes_posi._support.arrays import Floats, Ints
from bayes_posi.design.repeats import repeat_notes, robust_advice
from bayes_posi.design.response_kinds import linear_response_notes
from bayes_posi.models.linear_model import LinearModel
from bayes_posi.models.sandwich import by_unit

_VARIANCE_LEVEL, _ORDER_LEVEL, _ROW_LEVEL = 0.03, 0.005, 0.005
_WEIGHT_LEVEL, _CURVE_LEVEL = 0.005, 0.001
_LEAST_CORRELATION, _LEAST_CURVE = 0.07, 0.2
_MOST_SKEW, _MOST_KURTOSIS = 1.0, 3.0
_FEWEST_SPARE_ROWS = 10
_STRONG = 5.0  # a z statistic
_AS_T = 'The lasso with family="student_t" (--family student_t) gives outliers less weight.'
_AS_GAMMA = 'For amounts above 0 there is family="gamma". '


def residual_notes(model: LinearModel) -> list[str]:
    """The findings, after any signs that the response or the rows were misunderstood."""
    design = model.design
    return [*linear_response_notes(design), *repeat_notes(design), *residual_findings(model)]


def residual_findings(model: LinearModel) -> list[str]:
    """Only of what the design's errors do not already allow for."""
    design = model.design
    if design.summarized or not len(model.active):
        return []
    if design.dimension - len(model.active) < _FEWEST_SPARE_ROWS:
        return []
    basis, residual = model.on_own_rows()
    if design.two_valued or np.linalg.norm(residual) <= 1e-9 * np.linalg.norm(design.y):
        return []
    residual = residual / np.linalg.norm(residual)
    leverage = np.einsum("ij,ij->i", basis, basis)
    own, shared = design.effects.leverages if design.effects else np.zeros((2, 1))
    studentized = residual / np.sqrt(np.maximum((1 - leverage) * (1 - own.clip(max=0.75)), 1e-8))
    sizes = np.abs(studentized)
    notes = [
        "" if design.robust else _wrong_weights(model, sizes) or _unequal_variances(model, sizes),
        "" if design.clusters else _correlated_in_order(model, basis, residual, shared.sum()),
        _driving_rows(model, basis, residual, sizes, leverage),
        _curve(model, basis, studentized),
    ]
    if not any(notes) and not design.robust:  # each of those also bends the residuals' law
        notes.append(_far_from_normal(studentized))
    return [note for note in notes if note]


def _wrong_weights(model: LinearModel, sizes: Floats) -> str:
    """If weights are precisions, the weighted residuals' sizes do not grow with them."""
    if (weights := model.design.row_weights) is None:
        return ""
    correlation = np.mean(_standardized(sizes) * _standardized(np.log(weights.values)).clip(-3, 3))
    if correlation <= max(-special.ndtri(_WEIGHT_LEVEL) / len(sizes) ** 0.5, _LEAST_CORRELATION):
        return ""
    return (
        "The weights were read as precisions, but rows of more weight are not that much less "
        "noisy. If they count identical rows, repeat each row as often as its weight says. If they "
        "are survey or sampling weights, the intervals can be too short. "
        + robust_advice(model.design)
    )


def _curve(model: LinearModel, basis: Floats, residual: Floats) -> str:
    """Do the residuals follow the fitted value's square? The test allows unequal variances."""
    design, fitted = model.design, model.design.y - model.residual
    weights = design.row_weights
    square = _standardized(weights.restore(fitted) if weights else fitted) ** 2
    square *= np.sqrt(weights.values / weights.mean) if weights else 1.0
    square -= basis @ (square @ basis)
    if (length := np.linalg.norm(square)) < 1e-6:  # as with one binary feature
        return ""
    parts = by_unit(design, residual).T @ square
    needed = -special.ndtri(_CURVE_LEVEL / 2) * np.linalg.norm(parts)
    if abs(parts.sum()) <= max(needed, _LEAST_CURVE * length * np.linalg.norm(residual)):
        return ""
    return (
        "The residuals curve with the fitted value, so a straight line does not suit some feature. "
        "Read each coefficient as an average slope, or try the logarithm of y, or add a square or "
        "a product of features to X."
    )


def _far_from_normal(residual: Floats) -> str:
    """Each limit is a size that matters, plus three standard errors."""
    scores, error = _standardized(residual), np.sqrt(6 / len(residual))
    skewed = abs(np.mean(scores**3)) > _MOST_SKEW + 3 * error
    if not skewed and np.mean(scores**4) - 3 <= _MOST_KURTOSIS + 6 * error:
        return ""
    return (
        f"The residuals are far from normal: they {'are skewed' if skewed else 'have heavy tails'}."
        " That matters most with few rows, and for very small p-values. Check the largest for "
        f"recording errors, or transform y, as by its logarithm. {_AS_GAMMA * bool(skewed)}{_AS_T}"
    )


def _unequal_variances(model: LinearModel, sizes: Floats) -> str:
    """Do the residuals' sizes follow a selected feature, or its distance from its mean?

    The level is shared out mostly to the strong features, since the weak ones are often noise.
    """
    design = model.design
    errors = np.linalg.norm(model.covariance_root, axis=1) * np.linalg.norm(model.residual)
    strengths = np.minimum(np.abs(model.estimate) / errors * np.sqrt(design.dimension), _STRONG)
    columns = np.column_stack([design.y - model.residual, design.matrix[:, model.active]])
    columns = _standardized(design.row_weights.restore(columns) if design.row_weights else columns)
    shares = np.r_[_STRONG, strengths] ** 4
    remoteness = np.sqrt(columns[:, 1:] ** 2 @ shares[1:])
    # Clipped, since a long tail would raise false alarms.
    suspects = np.clip(
        _standardized(np.column_stack([columns, np.abs(columns), remoteness])), -3, 3
    )
    correlations = np.abs(_standardized(sizes) @ _standardized(suspects)) / len(sizes)
    shares = np.r_[shares, shares, shares[0]]
    cutoffs = -special.ndtri(_VARIANCE_LEVEL * shares / (2 * shares.sum())) / np.sqrt(len(sizes))
    if not (correlations > np.maximum(cutoffs, _LEAST_CORRELATION)).any():
        return ""
    names = ["the fitted value", *map(repr, model.names)]
    culprit = [*names, *names, "the selected features"][(correlations - cutoffs).argmax()]
    return (
        "The noise seems to have unequal variances: the size of the residuals changes with "
        f"{culprit}. Intervals that assume "
        f"one variance can then be too short. {robust_advice(design)}"
    )


def _standardized(values: Floats) -> Floats:
    """A column that is constant but for rounding becomes 0."""
    spread = values.std(axis=0)
    varies = spread > 1e-9 * np.abs(values).max(axis=0)
    return (values - values.mean(axis=0)) / np.where(varies, spread, np.inf)


def _correlated_in_order(model: LinearModel, basis: Floats, residual: Floats, swept: float) -> str:
    spare = len(basis) - basis.shape[1] - model.design.absorbed
    # Fitting itself correlates the residuals, by this much on average.
    correlation = residual[1:] @ residual[:-1] + (np.sum(basis[1:] * basis[:-1]) + swept) / spare
    cutoff = -special.ndtri(_ORDER_LEVEL / 2) / np.sqrt(spare)
    if abs(correlation) <= max(cutoff, _LEAST_CORRELATION):
        return ""
    return (
        f"Neighbouring rows have correlated residuals ({correlation:.2f}), as in a time series or "
        "repeated measurements, so intervals can be too short. Pass cluster= (--cluster) with a "
        "label for each subject, site or block of time. Rows that were sorted by y also do this."
    )


def _driving_rows(
    model: LinearModel, basis: Floats, residual: Floats, sizes: Floats, leverage: Floats
) -> str:
    """A row, or two that mask each other, unlike the rest and moving an estimate far."""
    n, outlying, remote = len(basis), np.argsort(-sizes)[:2], np.argsort(-leverage)[:2]
    # With each set of rows, the number of sets among which its residuals picked it.
    for rows, rivals in ((outlying, n * n / 2), (outlying[:1], n), (remote, 10), (remote[:1], 10)):
        drop, shifts = _deletion(model, basis, residual, rows)
        if rivals * drop < _ROW_LEVEL / 2 and shifts.max() > 1:
            single = _deletion(model, basis, residual, rows[:1])
            if single[1].max() > 0.8 * shifts.max():
                rows, shifts = rows[:1], single[1]
            places = " and ".join(map(str, np.sort(np.flatnonzero(model.design.kept)[rows]) + 1))
            return (
                f"Data row{'s' * (len(rows) - 1)} {places} may drive the fit: the other rows would "
                f"put the estimate of {model.names[shifts.argmax()]!r} {shifts.max():.1f} standard "
                "errors away. Check for a recording error, and report the analysis without too. "
                + _AS_T
            )
    return ""


def _deletion(
    model: LinearModel, basis: Floats, residual: Floats, rows: Ints
) -> tuple[float, Floats]:
    """The p-value of the rows against the rest, and how far they move each estimate."""
    room = np.eye(len(rows)) - basis[rows] @ basis[rows].T
    if np.linalg.eigvalsh(room)[0] < 1e-8:
        return 1.0, np.zeros(1)
    left_out = np.linalg.solve(room, residual[rows])
    spare, explained = len(basis) - basis.shape[1] - len(rows), residual[rows] @ left_out
    variance = max(1 - explained, 1e-16) / spare
    root = model.covariance_root
    shifts = root @ (left_out @ basis[rows])[-len(root) :] / np.linalg.norm(root, axis=1)
    p_value = special.fdtrc(len(rows), spare, explained / len(rows) / variance)
    return float(p_value), np.abs(shifts) / np.sqrt(variance)
