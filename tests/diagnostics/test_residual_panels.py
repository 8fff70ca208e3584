"""The checks of a fit that a report draws, against statsmodels and refits."""

import html
import re

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats

import bayes_posi as bp
from bayes_posi.core.selection import any_problem_of, provenance_of
from bayes_posi.diagnostics.residual_panels import residual_checks

N = 120
X = np.random.default_rng(0).standard_normal((N, 2)) * [1, 10] + 3
SIGNAL = (X - 3) @ [0.8, -0.06]
WEIGHTS = 1.0 + np.arange(N) % 3


def checks_of(selection):
    errors = any_problem_of(selection).standard_errors
    return residual_checks(provenance_of(selection).model, errors)


def test_weighted_residuals_and_influence_keep_the_users_row_numbers():
    y, gappy = SIGNAL + np.random.default_rng(1).standard_normal(N), X.copy()
    gappy[0, 0], y[41] = np.nan, 25
    checks = checks_of(bp.lasso(gappy, y, lam=0.01, sample_weight=WEIGHTS, missing="drop"))
    columns, roots = sm.add_constant(X)[1:], np.sqrt(WEIGHTS[1:])
    fit = sm.OLS(y[1:] * roots, columns * roots[:, None]).fit()
    spread, tails, influence = checks.panels
    assert_allclose(spread.x, columns @ fit.params)
    assert_allclose(spread.y, fit.get_influence().resid_studentized_internal)
    assert_allclose(tails.y, np.sort(spread.y))
    changes = fit.params - fit.get_influence().params_not_obsi
    assert_allclose(influence.y, np.abs(changes / fit.bse)[:, 1:].max(axis=1))
    assert "row 42 " in influence.reading


def test_pooled_counts_are_the_refits_and_show_a_curve():
    rng, offset = np.random.default_rng(2), np.log(WEIGHTS)
    for bend, misses in ((0, range(3)), (0.6, range(4, 11))):
        y = rng.poisson(np.exp(offset + SIGNAL / 2 + bend * np.minimum(SIGNAL**2, 4)))
        selection = bp.lasso(X, y, family="poisson", offset=offset, lam=1e-3)
        pooled, influence = checks_of(selection).panels
        fit = sm.GLM(y, sm.add_constant(X), sm.families.Poisson(), offset=offset).fit()
        tenths = np.argsort(fit.mu / WEIGHTS).reshape(10, -1)
        assert_allclose(pooled.x, fit.mu[tenths].sum(axis=1), rtol=1e-6)
        assert_allclose(pooled.y, y[tenths].sum(axis=1))
        assert np.sum(np.abs(pooled.x - pooled.y) > pooled.margins) in misses
        steps = fit.model.score_obs(fit.params) @ fit.cov_params() / fit.bse
        assert_allclose(influence.y, np.abs(steps[:, 1:]).max(axis=1), rtol=1e-4)


@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_proportional_hazards_are_tested_as_by_a_term_in_time(ties):
    rng = np.random.default_rng(3)
    time, event = np.ceil(8 * rng.exponential(np.exp(-SIGNAL))), rng.random(N) < 0.8
    selection = bp.lasso(X, np.c_[time, event], family="cox", ties=ties, lam=1e-3)
    model = provenance_of(selection).model
    drift = model.regression.likelihood.drift(model.maximum("").eta, model.columns)
    # One stratum for each time, so that a feature's value can change with it.
    ranks = dict(zip(time[event], stats.rankdata(time[event]), strict=True))
    rows, at = np.array([(i, t) for t in ranks for i in np.flatnonzero(time >= t)], dtype=int).T
    columns = np.c_[X[rows], X[rows] * np.array([ranks[t] / N for t in at])[:, None]]
    status = event[rows] & (time[rows] == at)
    long = sm.PHReg(at + 1.0 - status, columns, status, strata=at, ties=ties)
    null = np.r_[selection.estimate, 0, 0]
    score = long.score(null)
    statistic = -score @ np.linalg.solve(long.hessian(null), score)
    assert drift.p_value == pytest.approx(stats.chi2.sf(statistic, 2), rel=1e-5)


def test_a_hazard_ratio_that_fades_is_found_and_drawn():
    rng = np.random.default_rng(4)
    features = rng.standard_normal((800, 2)) * [1, 10]
    early = rng.exponential(np.exp(-features[:, 1] / 10))
    for fades in (False, True):
        time = np.where(fades & (early > 0.5), 0.5 + rng.exponential(size=800), early)
        checks = checks_of(bp.lasso(features, np.c_[time, np.ones(800)], family="cox", lam=1e-4))
        panel = checks.panels[-1]
        assert any("P < 0.001), chiefly for 'x1'" in text for text in checks.findings) == fades
        assert (np.abs(panel.y - panel.level) > 2 * panel.margins).any() == fades
    assert panel.y[panel.x.argmin()] > 0.7 > 0.3 > panel.y[panel.x.argmax()]


def test_it_says_why_there_is_nothing_to_draw():
    centred, y = X - X.mean(axis=0), SIGNAL - SIGNAL.mean()
    for selection, reason in [
        (bp.lasso_from_summaries(centred.T @ centred, y @ centred, N, lam=0.1, sigma=1), "rows"),
        (bp.lasso(X, SIGNAL, lam=0.1, sigma=1), "exactly"),
        (bp.lasso(X, X[:, 0] > 3, family="logistic", lam=0.1, estimator="one_step"), "separated"),
    ]:
        checks = checks_of(selection)
        assert not checks.panels
        assert reason in checks.findings[0]


def troubled(trouble, present):
    """A selection, with or without one fault in its model."""
    rng, n = np.random.default_rng(5), 600
    x = rng.standard_normal((n, 2))
    eta, noise = x[:, 0], rng.standard_normal(n)
    if trouble.startswith("hazards"):
        time = rng.exponential(np.exp(-eta))
        time = np.where(present & (time > 0.5), 0.5 + rng.exponential(size=n), time)
        options = {"hazards, robust": {"errors": "robust"}}.get(trouble, {})
        if trouble == "hazards, clustered":  # copies, which the model's own test would count
            rows = np.repeat(np.arange(n), 8)
            x, time, options = x[rows], time[rows], {"cluster": rows}
        return bp.lasso(x, np.c_[time, np.ones(len(x))], family="cox", lam=1e-3, **options)
    if trouble == "risk":
        y = rng.logistic(size=n) < eta + present * (eta**2 - 1)
        return bp.lasso(x, y, family="logistic", lam=1e-3)
    if trouble in ("dispersion", "row"):
        y = rng.poisson(np.exp(eta / 2) * (rng.gamma(1, 1, n) if present else 1))
        if trouble == "row":
            y = rng.poisson(np.exp(eta / 2))
            y[x[:, 1].argmax()] += 25 * present
        return bp.lasso(x, y, family="poisson", lam=1e-4)
    if trouble == "curve":
        return bp.lasso(x, eta + noise + present * 0.3 * eta**2, lam=0.01)
    return bp.lasso(x, 3 * eta + (rng.gamma(0.7, 1, n) if present else noise), lam=0.01)


@pytest.mark.parametrize(
    ("trouble", "words"),
    [
        ("hazards", "may not be proportional"),
        ("hazards, robust", "may not be proportional"),
        ("hazards, clustered", "may not be proportional"),
        ("risk", "observed events differ"),
        ("dispersion", "overdispersed"),
        ("row", "may drive the fit"),
        ("curve", "residuals curve"),
        ("skew", "far from normal"),
    ],
)
def test_every_finding_of_the_report_is_a_note(trouble, words):
    selection, clean = troubled(trouble, True), troubled(trouble, False)
    assert sum(words in note for note in bp.naive(selection).notes) == 1
    assert set(checks_of(selection).findings) <= set(selection.notes)
    assert not checks_of(clean).findings
    assert not [note for note in clean.notes if not note.startswith(("The event", "The time"))]


def test_a_finding_is_on_the_page_once(tmp_path):
    bp.naive(troubled("dispersion", True)).report(tmp_path / "page.html")
    page = html.unescape((tmp_path / "page.html").read_text(encoding="utf-8"))
    assert len(re.findall("The counts are overdispersed", page)) == 1
