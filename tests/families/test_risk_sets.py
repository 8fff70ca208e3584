"""Strata, entry times and matched sets."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from statsmodels.discrete.conditional_models import ConditionalLogit

import bayes_posi as bp
from bayes_posi.families.risk_sets import IntervalRiskSets
from bayes_posi.models.selected_model import regression_of

COX = {"family": "cox", "lam": 1e-8}


def _cohort(n=150):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.standard_normal((n, 3)), columns=list("abc"))
    strata, entry = rng.integers(3, size=n), rng.integers(6, size=n) + 0.5
    time = np.ceil(entry + 6 * rng.exponential(np.exp(-X.a - strata)))
    return X, pd.DataFrame({"time": time, "event": rng.random(n) < 0.8}), strata, entry


def _matched(sets=60, size=3):
    rng = np.random.default_rng(1)
    table = pd.DataFrame(rng.standard_normal((sets * size, 2)), columns=["a", "b"])
    table["set"], table["time"] = np.repeat(np.arange(sets), size), 1
    chance = table.a + rng.gumbel(size=len(table))
    return table.assign(case=1 * (chance == chance.groupby(table.set).transform("max")))


@pytest.mark.parametrize("seed", range(20))
def test_the_sums_are_those_over_each_risk_set_however_unequal_the_risks(seed):
    rng = np.random.default_rng(seed)
    n, efron = rng.integers(2, 70), seed % 2
    entry, strata = 1.0 * rng.integers(20, size=n), rng.integers(1 + seed % 4, size=n)
    time, event = entry + rng.integers(1, 30, n), np.r_[True, rng.random(n - 1) < 0.6]
    sets = IntervalRiskSets(time, event, np.ones(n), efron, entry, strata)
    at, own = time[sets.subjects, None], strata[sets.subjects, None] == strata
    tied = own & event & (time == at)
    matrix = (own & (entry < at) & (at <= time)) - tied * sets.gone[:, None]
    np.testing.assert_array_equal(sets.tied, tied.sum(axis=1))
    risk, hazard = (
        np.exp(40 * rng.standard_normal((n, 2))),
        np.exp(40 * rng.standard_normal(len(at))),
    )
    np.testing.assert_allclose(sets.sums(risk), matrix @ risk, rtol=1e-12)
    np.testing.assert_allclose(sets.spread(hazard), hazard @ matrix, rtol=1e-12)


@pytest.mark.parametrize("ties", ["efron", "breslow"])
@pytest.mark.parametrize("roles", [["strata"], ["entry"], ["strata", "entry"]])
def test_the_refit_is_that_of_statsmodels(ties, roles):
    X, y, strata, entry = _cohort()
    given = {role: {"strata": strata, "entry": entry}[role] for role in roles}
    peer = sm.PHReg(y.time, X, y.event, ties=ties, **given).fit()
    found = bp.infer(X, y, ties=ties, method="naive", **given, **COX).summary()
    np.testing.assert_allclose(found[["lower", "upper"]], peer.conf_int(), atol=1e-7)
    assert not np.allclose(bp.lasso(X, y, ties=ties, **COX).estimate, peer.params, atol=1e-3)


def test_cutting_follow_up_into_rows_changes_nothing_and_folds_keep_a_subject_whole():
    X, y, _, entry = _cohort()
    whole = X.assign(start=entry, stop=y.time, event=y.event, id=X.index)
    middle = (whole.start + whole.stop) / 2
    cut = pd.concat([whole.assign(stop=middle, event=False), whole.assign(start=middle)])
    cut = cut.sort_values(["id", "start"], ignore_index=True)
    formula = "Surv(start, stop, event) ~ a + b + c"
    first, second = (bp.lasso(formula, table, **COX) for table in (whole, cut))
    np.testing.assert_allclose(second.estimate, first.estimate)
    np.testing.assert_array_equal(regression_of(second).design.fold_units.codes, cut.id)


def test_matched_sets_give_conditional_logistic_regression():
    table = _matched().assign(age=lambda t: t.set % 7)
    fit = bp.lasso("Surv(time, case) ~ .", table, strata="set", **COX)
    peer = ConditionalLogit(table.case, table[["a", "b"]], groups=table.set).fit(method="newton")
    np.testing.assert_allclose(fit.estimate, peer.params, atol=1e-6)
    assert any("'age' is determined by the strata" in note for note in fit.notes)
    assert bp.lasso("time + case ~ .", table, strata="set", family="cox").selected[0] == "a"


def test_robust_errors_take_a_matched_set_as_one_unit():
    """Row by row, the sandwich of pairs is half as large as it should be."""
    table, lengths = _matched(600, 2), []
    for errors in ("constant", "robust"):
        fit = bp.lasso("Surv(time, case) ~ b", table, strata="set", errors=errors, **COX)
        lengths.append(np.ptp(bp.naive(fit).summary().loc["b", ["lower", "upper"]]))
    assert lengths[1] / lengths[0] == pytest.approx(1, abs=0.1)


def test_two_columns_of_strata_are_their_combinations_and_a_gap_costs_its_row():
    X, y, strata, _ = _cohort()
    both = pd.DataFrame({"site": strata, "sex": np.where(X.index % 2, "f", "m")})
    both.loc[0, "sex"] = None
    found = bp.lasso(X, y, strata=both, missing="drop", **COX)
    expected = bp.lasso(X[1:], y[1:], strata=(2 * strata + X.index % 2)[1:], **COX)
    np.testing.assert_allclose(found.estimate, expected.estimate)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"entry": np.full(150, 3.0)}, "entry must come before its time, but data row"),
        ({"strata": np.arange(150)}, "nothing can be compared"),
        ({"strata": np.arange(7)}, "strata has 7 values"),
        ({"exposure": np.ones(150)}, "exposure does not apply to Cox"),
    ],
)
def test_faults_are_named(options, message):
    X, y, *_ = _cohort()
    with pytest.raises(bp.InputError, match=message):
        bp.lasso(X, y, **options, **COX)
