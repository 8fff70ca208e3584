"""Studies and coverage checks with binary, count and survival outcomes."""

import numpy as np
import pytest
from outcomes import simulate

import bayes_posi as bp
from bayes_posi.studies.own_design import scenario_like


def _figure(study, method, metric):
    return study.summary().query("method == @method and metric == @metric").iloc[0]


@pytest.mark.parametrize("family", ["logistic", "poisson", "cox"])
def test_polyhedral_covers_false_positives_and_naive_does_not(family):
    design = {
        "n": 150,
        "p": 25,
        "signal": 0.4,
        "sparsity": 2,
        "lam": 0.2 if family == "poisson" else 0.07,
    }
    methods = {"naive": "naive", "lee": {"method": "polyhedral", "given": "signs"}}
    study = bp.study(family=family, methods=methods, replications=30, workers=1, **design)
    naive, lee = (_figure(study, method, "coverage_false") for method in methods)
    assert not study.runs["failed"].any()
    assert lee["value"] > 0.95 - 3.5 * np.sqrt(0.95 * 0.05 / 30)
    assert naive["value"] + 2 * naive["se"] < 0.9


def test_a_check_mimics_the_events_ties_offset_and_dispersion():
    rng = np.random.default_rng(0)
    X, y = simulate("cox", 400, 4)
    scenario = scenario_like(bp.lasso(X, y, family="cox", lam=0.05), "normal", False)
    drawn = scenario._draw(rng)[2]
    assert drawn[:, 1].mean() == pytest.approx(y[:, 1].mean(), abs=0.08)
    assert len(np.unique(drawn[:, 0])) < 20

    offset = np.linspace(0, 3, 400)
    counts = rng.negative_binomial(np.exp(offset + X[:, 0] / 2) / 3, 1 / 4)
    selection = bp.lasso(X, counts, family="poisson", offset=offset, lam=0.5)
    drawn = scenario_like(selection, "normal", False)._draw(rng)[2]
    assert drawn[200:].sum() > 3 * drawn[:200].sum()
    truth = {"coefficients": {"x0": 0.5}, "methods": "polyhedral", "replications": 40, "workers": 1}
    assert bp.check_coverage(selection, **truth).holds == {"polyhedral": False}


def test_a_check_repeats_weighted_rows_and_tries_its_own_truths():
    X, y = simulate("logistic", 60, 4)
    selection = bp.lasso(X, y, family="logistic", lam=0.06, sample_weight=np.arange(60) % 3 + 1)
    check = bp.check_coverage(selection, methods="naive", replications=2, workers=1)
    assert [scenario.n for scenario in check.scenarios] == [120] * 3
    assert not check.runs["failed"].any()


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"family": "logistic", "event_rate": 2}, "between 0 and 1"),
        ({"family": "cox", "outcome": {"dispersion": 2}}, "no option 'dispersion'"),
        ({"family": "poisson", "noise": "t"}, "do not apply"),
        ({"family": "cox", "selector": "sqrt_lasso"}, "no option 'family'"),
        ({"options": {"family": "cox"}}, "as a field"),
        ({"event_rate": 0.1}, "another family"),
    ],
)
def test_a_scenario_that_cannot_be_drawn_is_refused(fields, message):
    with pytest.raises(bp.InputError, match=message):
        bp.Scenario(**fields)
