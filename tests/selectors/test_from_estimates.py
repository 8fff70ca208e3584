import mpmath
import numpy as np
import pandas as pd
import pytest
from oracles import FALSE_ALARM
from scipy import stats
from scipy.cluster.hierarchy import fcluster, linkage

import bayes_posi as bp

NAMES = list("abcd")
ERRORS = np.array([1.0, 2.0, 0.5, 1.5])
COV = 0.6 ** np.abs(np.subtract.outer(range(4), range(4))) * np.outer(ERRORS, ERRORS)
VALUES = np.array([0.4, 2.6, 1.9, -1.0])


def _ends(result):
    return result.summary()[["estimate", "lower", "upper", "p_value"]].to_numpy()


def _is_uniform(p_values):
    return stats.kstest(p_values, "uniform").pvalue > FALSE_ALARM


@pytest.mark.parametrize("given", ["active_set", "signs"])
def test_one_significant_z_matches_the_truncated_normal(given):
    selection = bp.from_estimates(4.6, lambda x: abs(x[0]) > 2 * 1.96, se=2)
    row = bp.polyhedral(selection, given=given).summary().iloc[0]

    def beyond(mean):
        other = mpmath.ncdf(-1.96 - mean / 2) * (given == "active_set")
        return float(mpmath.ncdf(mean / 2 - 2.3) / (mpmath.ncdf(mean / 2 - 1.96) + other))

    found = [beyond(row[name]) for name in ("lower", "median_unbiased", "upper")]
    np.testing.assert_allclose(found, [0.025, 0.5, 0.975], atol=1e-6)


def test_a_change_point_is_posed_in_ten_lines():
    def analyse(y):
        before = np.tri(len(y) - 1, len(y))
        jumps = (1 - before) / (1 - before).sum(1)[:, None] - before / before.sum(1)[:, None]
        cusums = jumps / np.linalg.norm(jumps, axis=1)[:, None]

        def change(y):
            return np.abs(cusums @ y).argmax()

        return bp.from_estimates(y, change, se=1, contrasts=jumps[change(y)])

    selections = [analyse(y) for y in np.random.default_rng(0).normal(size=(60, 30))]
    assert _is_uniform([_ends(bp.polyhedral(s))[0, 3] for s in selections])
    assert not _is_uniform([_ends(bp.naive(s))[0, 3] for s in selections])


def test_a_difference_of_two_clusters_is_posed_in_ten_lines():
    def analyse(x):
        def with_first(x):
            labels = fcluster(linkage(x[:, None], "ward"), 2, "maxclust")
            return labels == labels[0]

        first = with_first(x)
        difference = first / first.sum() - ~first / (~first).sum()
        return bp.from_estimates(x, with_first, se=1, contrasts=difference)

    selections = [analyse(x) for x in np.random.default_rng(0).normal(size=(16, 12))]
    assert _is_uniform([_ends(bp.polyhedral(s))[0, 3] for s in selections])
    assert not _is_uniform([_ends(bp.naive(s))[0, 3] for s in selections])


def _second_wins():
    return bp.Polyhedron(np.delete(np.eye(4) - np.eye(4)[1], 1, axis=0))


def test_pivots_of_correlated_contrasts_are_uniform_given_the_event():
    rng, mean, event = np.random.default_rng(1), np.array([1.0, -1.0, 1.0, 1.0]), _second_wins()
    contrasts = np.array([[-1, 1, 0, 0], [0, 1, -0.5, -0.5]])
    draws = rng.multivariate_normal(mean, COV, 20_000)
    draws = draws[event.contains_each(draws)][:150]
    moved = bp.Polyhedron(A := np.delete(np.eye(4) - np.eye(4)[1], 1, axis=0), -A @ mean)
    found = [bp.from_estimates(x - mean, moved, cov=COV, contrasts=contrasts) for x in draws]
    for column in np.array([_ends(bp.polyhedral(s))[:, 3] for s in found]).T:
        assert _is_uniform(column)
    assert not _is_uniform([_ends(bp.naive(s))[0, 3] for s in found])


def test_it_is_the_regression_on_whitened_estimates():
    root = np.linalg.cholesky(COV)
    A = np.delete(np.eye(4) - np.eye(4)[1], 1, axis=0)
    X, y = np.linalg.inv(root), np.linalg.solve(root, VALUES)
    X, y = np.vstack([X, np.zeros(4)]), np.r_[y, 0.3]
    event = bp.Polyhedron(np.c_[A @ root, np.zeros(3)])
    regression = bp.select(X, y, event, range(4), sigma=1, intercept=False)
    estimates = bp.from_estimates(VALUES, _second_wins(), cov=COV)
    np.testing.assert_allclose(*(_ends(bp.polyhedral(s)) for s in (estimates, regression)), 1e-7)


def test_names_align_everything_and_units_do_not_matter():
    plain = bp.from_estimates(VALUES, np.argmax, cov=COV, contrasts=[0, 1, -1, 0])
    unit, order = 1e-9, [2, 0, 3, 1]
    cov = pd.DataFrame(COV * unit**2, NAMES, NAMES).iloc[order, ::-1]
    contrasts = pd.DataFrame({"c": [-1], "b": [1]}, ["b - c"])
    named = bp.from_estimates(
        pd.Series(VALUES * unit, NAMES), np.argmax, cov=cov, contrasts=contrasts
    )
    assert named.selected == ["b - c"]
    for method in (bp.polyhedral, bp.hybrid):
        scaled = _ends(method(named)) / [unit, unit, unit, 1]
        np.testing.assert_allclose(scaled, _ends(method(plain)), 1e-6)
    by_name = bp.from_estimates(
        dict(zip(NAMES, VALUES, strict=True)), np.argmax, se=pd.Series(ERRORS, NAMES)[::-1]
    )
    assert bp.naive(by_name).summary().eval("upper - lower").item() == pytest.approx(4 * 1.96, 1e-3)


@pytest.mark.parametrize(
    ("function", "selected"),
    [
        (np.argmax, ["b"]),
        (lambda x: x > 1, ["b", "c"]),
        (lambda x: np.nonzero(x > 1), ["b", "c"]),
        (lambda x: np.argsort(x)[-2:], ["b", "c"]),
        (lambda x: NAMES[x.argmin()], ["d"]),
        (lambda x: np.argwhere(x > 1), ["b", "c"]),
        (lambda x: pd.Series(x, NAMES).sort_values() > 2, ["b"]),
        (lambda x: x[1] > 2, NAMES),
        (lambda x: x > 9, []),
    ],
)
def test_the_rows_are_the_entries_that_the_function_returns(function, selected):
    selection = bp.from_estimates(pd.Series(VALUES, NAMES), function, se=ERRORS)
    assert selection.selected == selected
    np.testing.assert_allclose(selection.estimate, VALUES[selection.active_set])
    assert list(bp.polyhedral(selection).summary().index) == selected


def test_an_event_that_cannot_fail_gets_a_note():
    assert "never to fail" in bp.from_estimates(VALUES, lambda x: 1, se=1).notes[0]
    assert not bp.from_estimates(0.5, lambda x: x[0] > -1, se=1).notes
    assert not bp.winners(2.3, se=1, threshold=2).conditioned_on(bp.Polyhedron([1], 2.5)).notes


def _changed(**entries):
    cov = COV.copy()
    for place, value in entries.items():
        cov[NAMES.index(place[0]), NAMES.index(place[1])] = value
    return {"cov": cov}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (_changed(ab=0.0), "not symmetric: for 'a' and 'b'"),
        (_changed(ab=2.1, ba=2.1), "not positive definite.*'b'"),
        (_changed(ab=2.0, ba=2.0), "not positive definite.*'b'"),
        (_changed(cc=0.0), "not positive definite.*'c'"),
        (_changed(cc=np.nan), "NaN"),
        ({"cov": ERRORS}, "passed as se"),
        ({"cov": pd.DataFrame(COV, list("abce"), list("abce"))}, "'d' is not among the names"),
        ({"se": COV}, "passed as cov"),
        ({"se": [1, 0, 1, 1]}, "positive.*'b'"),
        ({"se": [1, 1, np.nan, 1]}, "missing or infinite for 'c'"),
        ({"se": np.ma.array(ERRORS, mask=[0, 0, 0, 1])}, "missing or infinite for 'd'"),
        ({"se": [1, [2, 3], 1, 1]}, "different lengths"),
        ({}, "either se"),
        ({"se": 1, "cov": COV}, "not both"),
        ({"se": 1, "event": lambda x: x[0] > 1}, "does not hold"),
        ({"se": 1, "event": bp.Polyhedron([1, 0, 0, 0])}, "does not hold"),
        ({"se": 1, "event": bp.Polyhedron([1, 0, 0])}, "3 columns"),
        ({"se": 1, "event": bp.Polyhedron([0, 0, 0, 1]), "holdback": 0.2}, "must be a function"),
        ({"se": 1, "event": lambda x: 7}, "pass contrasts too"),
        ({"se": 1, "event": "largest"}, "Expected an Event"),
        ({"se": 1, "contrasts": [1, -1]}, "a column for each of the 4"),
        ({"se": 1, "contrasts": {"z": 1}}, "'z' is not an estimate"),
        ({"se": 1, "contrasts": [0, 0, 0, 0]}, "all zeros"),
        (
            {"se": 1, "contrasts": [[1, -1, 0, 0], [0, 1, -1, 0], [1, 0, -1, 0]]},
            "'contrast 2' is a",
        ),
        ({"se": 1, "estimates": pd.Series(VALUES, list("abca"))}, "named 'a'"),
        ({"se": 1, "estimates": np.ones((4, 2))}, "one column"),
        ({"se": 1, "estimates": []}, "one column"),
    ],
)
def test_bad_input_is_refused_with_its_cause(options, message):
    with pytest.raises(bp.InputError, match=message):
        bp.from_estimates(**{"estimates": pd.Series(VALUES, NAMES), "event": np.argmax} | options)


@pytest.mark.parametrize("order", [[3, 0, 2, 1], slice(None, None, -1)])
def test_reordered_row_numbers_are_names_too(order):
    def ends(estimates, **spread):
        weights = pd.DataFrame([[0, 1, -1, 0]])
        selection = bp.from_estimates(estimates, np.argmax, contrasts=weights, **spread)
        return _ends(bp.polyhedral(selection))

    for spread in ({"se": pd.Series(ERRORS)}, {"cov": pd.DataFrame(COV)}):
        expected = ends(VALUES, **spread)
        np.testing.assert_allclose(ends(pd.Series(VALUES).iloc[order], **spread), expected, 1e-6)


def test_names_count_in_any_container():
    pl = pytest.importorskip("polars")
    estimates, weights = pd.Series(VALUES, NAMES), {"b": 1, "a": -1}
    frame = pl.DataFrame({name: [weight] for name, weight in weights.items()})
    for contrasts in (frame, weights, [weights], [pd.Series(weights)], {"lead": weights}):
        selection = bp.from_estimates(estimates, np.argmax, se=1, contrasts=contrasts)
        assert selection.estimate == pytest.approx([2.2])
    cov = pl.DataFrame(COV[::-1, ::-1], NAMES[::-1])
    found = (bp.from_estimates(estimates, np.argmax, cov=one) for one in (cov, COV))
    np.testing.assert_allclose(*(_ends(bp.polyhedral(one)) for one in found))


def test_numbers_that_could_be_names_get_a_note():
    assert "as positions" in bp.from_estimates({1: 0.0, 2: 3.0}, np.argmax, se=1).notes[0]
    assert not bp.from_estimates([0.0, 3.0], np.argmax, se=1).notes


def test_a_check_of_coverage_keeps_contrasts_with_the_outcome_that_chose_them():
    options = {"methods": ["naive"], "coefficients": [0, 0, 0, 0], "workers": 1}
    best = bp.from_estimates(VALUES, np.argmax, se=1, contrasts=[0, 1, 0, 0])
    assert bp.check_coverage(best, alpha=0.4, replications=150, **options).holds == {"naive": False}
    with pytest.raises(bp.InputError, match="conditioned_on"):
        bp.check_coverage(best.conditioned_on(bp.Polyhedron([0, -1, 0, 0], -2)), **options)


def test_an_event_that_can_fail_to_hold_is_checked():
    def published(_, estimates):
        return bp.from_estimates(estimates, lambda x: x[0] > 2, se=1, contrasts={"effect": 1})

    assert bp.check_event(published, y={"effect": 2.3}, draws=60).passed
    assert bp.check_event(bp.Polyhedron([-1], -2), y=[2.3], draws=60).passed
