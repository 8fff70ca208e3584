import numpy as np
import pytest
from scipy import stats
from sklearn.covariance import graphical_lasso

import bayes_posi as bp
from bayes_posi.core.selection import any_problem_of

PRECISION = np.eye(6) - 0.35 * (np.eye(6, k=1) + np.eye(6, k=-1))
UPPER = np.triu_indices(6, 1)


def rows(seed, n=200, tails=np.inf):
    rng = np.random.default_rng(seed)
    return stats.multivariate_t(None, np.linalg.inv(PRECISION), df=tails).rvs(n, rng)


def partial(precision):
    return (-precision / np.sqrt(np.outer(*[np.diag(precision)] * 2)))[UPPER]


@pytest.mark.parametrize("lam", [0.02, 0.1, 0.3])
def test_the_fit_is_scikit_learns_in_any_units(lam):
    X = rows(0)
    theirs = graphical_lasso(np.corrcoef(X.T), lam, tol=1e-10, enet_tol=1e-12)[1]
    ours = bp.graphical_lasso(X * np.geomspace(1e-9, 1e9, 6), lam=lam)
    np.testing.assert_allclose(ours.coef, partial(theirs), atol=1e-5)  # theirs stops early
    tables = (bp.polyhedral(s).summary() for s in (ours, bp.graphical_lasso(X, lam=lam)))
    np.testing.assert_allclose(*tables, atol=1e-6)


def test_on_a_chain_the_refit_and_its_errors_have_their_closed_forms():
    X = rows(0, 5000)
    selection, sample = bp.graphical_lasso(X, lam=0.3), np.corrcoef(X.T)
    assert selection.selected == [f"x{j} -- x{j + 1}" for j in range(5)]
    precision = -np.diag([0.0, 1, 1, 1, 1, 0])
    for j in range(5):
        precision[j : j + 2, j : j + 2] += np.linalg.inv(sample[j : j + 2, j : j + 2])
    np.testing.assert_allclose(selection.estimate, partial(precision)[selection.active_set])
    pair = bp.graphical_lasso(X[:, :2], lam=0.1)
    error = (1 - sample[0, 1] ** 2) / (5000 - 3) ** 0.5
    assert any_problem_of(pair).standard_errors == pytest.approx(error)


def test_robust_errors_match_the_spread_under_heavy_tails_and_the_plain_ones_do_not():
    estimates = [np.linalg.inv(np.cov(rows(seed, 1000, 7).T)) for seed in range(1000)]
    spread = np.std([partial(estimate) for estimate in estimates], axis=0).mean()
    robust, plain = (
        np.mean(
            [
                any_problem_of(
                    bp.graphical_lasso(rows(seed, 1000, 7), lam=1e-7, errors=errors)
                ).standard_errors
                for seed in range(20)
            ]
        )
        for errors in ("robust", "constant")
    )
    assert robust == pytest.approx(spread, rel=0.06)
    assert plain < 0.85 * spread


@pytest.mark.parametrize(("method", "holdback"), [(bp.polyhedral, 0), (bp.carved, 0.2)])
def test_false_edges_have_uniform_p_values(method, holdback):
    found = []
    for seed in range(80):
        X = np.random.default_rng(seed).standard_normal((200, 5))
        selection = bp.graphical_lasso(X, lam=0.1, holdback=holdback, seed=seed)
        found += zip(*(f(selection).summary()["p_value"] for f in (method, bp.naive)), strict=True)
    ours, naive = stats.kstest(found, "uniform").pvalue
    assert ours > 0.001 > naive


def test_an_interval_stays_within_what_a_correlation_can_be():
    X = rows(0)
    lam = np.abs(np.triu(np.corrcoef(X.T), 1)).max() - 1e-4
    assert bp.polyhedral(bp.graphical_lasso(X, lam=lam)).summary()["lower"].item() == -1
    normals = np.random.default_rng(14).standard_normal((40, 11))
    result = bp.polyhedral(bp.graphical_lasso(normals[:, 1:] + 2 * normals[:, :1], lam=0.2))
    assert result.summary().loc["x2 -- x5", ["lower", "upper", "p_value"]].tolist() == [-1, 1, 1]
    assert "no verdict on 'x2 -- x5'" in " ".join(result.notes)


@pytest.mark.parametrize(
    ("X", "message"),
    [
        (rows(0)[:, :1], "from 2 to 300"),
        (rows(0)[:, [0, 1, 1]], "'x1', 'x2' are perfectly correlated"),
        (rows(0, 12) @ np.random.default_rng(0).random((6, 9)), "cannot be fitted"),
    ],
)
def test_bad_input(X, message):
    with pytest.raises(bp.InputError, match=message):
        bp.graphical_lasso(X, lam=1e-4)
