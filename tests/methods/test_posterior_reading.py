"""What a posterior says of itself: when it is right, and when the prior decides."""

from dataclasses import replace

import numpy as np
import pytest

import bayes_posi as bp
from bayes_posi.methods import posterior
from bayes_posi.reports.prose import methods_paragraph
from bayes_posi.results.result import record_of

# Two columns of unit variance, with correlation 0.6.
BASIS = 8 * np.linalg.qr(np.c_[np.ones(64), np.random.default_rng(0).normal(size=(64, 2))])[0]
X = BASIS[:, 1:] @ [[1, 0.6], [0, 0.8]]


def logistic(lam):
    """An odds ratio of 0.6, which enters at lam = 0.0625."""
    x = np.repeat([0.0, 1.0], 200)
    y = np.r_[np.arange(200) < 100, np.arange(200) < 75].astype(int)
    return bp.lasso(x, y, family="logistic", lam=lam)


@pytest.fixture(scope="module")
def barely():
    return bp.posterior(logistic(0.062))


def test_an_odds_ratio_that_barely_enters_gets_a_note(barely):
    assert barely.summary(exponentiate=True).loc["x0", "estimate"] > 1
    assert any("edge of the selection for 'x0'" in n and "prior decides" in n for n in barely.notes)
    assert not any("edge" in note for note in bp.posterior(logistic(0.02)).notes)


def linear(room, **options):
    """x0 is strong, and the lasso's coefficient of x1 is `room` standard errors."""
    y = X @ (np.array([2, room / 6.4]) + 0.4 / 1.6)
    return bp.lasso(X, y, lam=0.4, sigma=1, **options)


def threshold(room):
    def chosen(y):
        return np.flatnonzero(np.linalg.lstsq(X, y - y.mean())[0] > 0.4)

    return bp.select(X, X @ [2, 0.4 + room / 6.4], chosen, sigma=1)


@pytest.mark.parametrize(
    ("make", "given", "names"),
    [
        (lambda: linear(0.05), "signs", ["x1"]),
        (lambda: linear(0.45), "signs", ["x1"]),
        (lambda: linear(0.55), "signs", []),
        (lambda: linear(0.05), "active_set", []),  # the other sign bounds the likelihood
        (lambda: linear(0.05, holdback=0.2), "signs", []),
        (lambda: linear(0.2, holdback=1e-4), "signs", ["x1"]),
        (lambda: threshold(0.05), "active_set", ["x1"]),
        (lambda: threshold(2), "active_set", []),
    ],
)
def test_only_a_feature_with_a_flat_likelihood_is_at_the_edge(make, given, names):
    assert posterior._at_the_edge(make(), given) == names


def test_the_guarantee_says_which_effects_it_is_for(barely, tmp_path):
    claim = "These are credible intervals: they cover on average over the prior."
    bp.Result(replace(record_of(barely), footer=claim)).save(tmp_path / "old.nc")
    paragraph, references = methods_paragraph(record_of(barely))
    for text in (str(barely), str(bp.load(tmp_path / "old.nc")), paragraph):
        assert "effects that stay fixed" in text
        assert "drawn afresh with the data, no adjustment is due" in text
        assert "on average over the prior" not in text
    assert any(work.startswith("Yekutieli, D. (2012)") for work in references)
