import numpy as np
import pandas as pd
import pytest
from lines import disagreements
from scipy import stats
from scipy.cluster import hierarchy
from scipy.spatial.distance import pdist
from sklearn.cluster import AgglomerativeClustering, KMeans
from sklearn.datasets import load_iris

import bayes_posi as bp
from bayes_posi.core.selection import any_problem_of
from bayes_posi.patterns.kmeans import KMeans as OurKMeans

METHODS = ["ward", "average", "average_squared", "single", "kmeans"]
COV = np.array([[1.0, 0.6, 0.0], [0.6, 2.0, -0.4], [0.0, -0.4, 0.5]])


def points(seed, n=30, apart=1.5):
    rng = np.random.default_rng(seed)
    centres = apart * rng.standard_normal((3, 3))
    return centres[rng.integers(0, 3, n)] + rng.multivariate_normal(np.zeros(3), COV, n)


def by_scipy(X, k, method):
    distances = pdist(X, "sqeuclidean" if method == "average_squared" else "euclidean")
    return hierarchy.fcluster(hierarchy.linkage(distances, method.split("_")[0]), k, "maxclust")


def history(X, init):
    found = [((X[:, None] - X[init]) ** 2).sum(axis=2).argmin(axis=1)]
    while (len(found) < 2 or (found[-1] != found[-2]).any()) and len(set(found[-1])) == len(init):
        centres = [X[found[-1] == label].mean(axis=0) for label in range(len(init))]
        found.append(((X[:, None] - centres) ** 2).sum(axis=2).argmin(axis=1))
    return np.array(found).tolist()


@pytest.mark.parametrize("seed", range(4))
def test_the_labels_are_scikit_learns(seed):
    X = points(seed, 80)
    for method in ("ward", "average", "single"):
        theirs = AgglomerativeClustering(4, linkage=method).fit_predict(X)
        np.testing.assert_array_equal(bp.clustering(X, 4, method=method).labels, theirs)
    theirs = KMeans(4, random_state=seed, tol=0).fit_predict(X)
    np.testing.assert_array_equal(bp.clustering(X, 4, method="kmeans", seed=seed).labels, theirs)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed", range(3))
def test_the_sets_are_those_of_a_rerun(method, seed):
    X, init = points(seed, 30 + 20 * seed), [0, 1, 2, 3]
    options = {"init": init} if method == "kmeans" else {}
    selection = bp.clustering(X, 4, method=method, cov=COV, **options)
    labels, root = selection.labels, any_problem_of(selection).root
    for pair, (a, b) in [(0, (0, 1)), (4, (1, 3))]:
        rows, direction = slice(3 * pair, 3 * pair + 3), np.zeros(18)
        direction[rows] = stats.uniform_direction(3).rvs(random_state=seed + pair)
        weights = (labels == a) / np.sum(labels == a) - (labels == b) / np.sum(labels == b)
        np.testing.assert_allclose(selection.estimate[rows], weights @ X)
        np.testing.assert_allclose((root @ root.T)[rows, rows], weights @ weights * COV, atol=1e-12)
        move = np.outer(weights / (weights @ weights), (root @ direction)[rows])

        def holds(t, move=move, pair=(a, b)):
            if method == "kmeans":
                return history(X + t * move, init) == history(X, init)
            again = by_scipy(X + t * move, 4, method)
            return all(((labels == c) == (again == again[labels == c][0])).all() for c in pair)

        assert not disagreements(selection, direction, holds, reach=40, points=100)
    assert disagreements(selection, direction, lambda t: holds(t + 0.01), reach=40, points=2)


def test_the_event_holds_as_often_as_the_first_centres_would_be_drawn_again():
    X, shifts = np.array([[0.0], [1], [2.2], [3.2]]), np.array([-0.5, 0.5])

    def chance(gap):  # that k-means++, begun at the first point, draws the last one twice
        return ((3.2 + gap) ** 2 / (1 + (2.2 + gap) ** 2 + (3.2 + gap) ** 2)) ** 2

    fits = (OurKMeans(X, 2, seed) for seed in range(4000))
    fits = [f for f in fits if (f._draws[0].centres, f._draws[0].rows.tolist()) == ([0], [3, 3])]
    rays = (fit.line(shifts, np.ones(1))[1] for fit in fits)
    holds = sum(next(inside for end, inside in ray if end > 20) for ray in rays)
    assert stats.binomtest(holds, len(fits), chance(20) / chance(0)).pvalue > 0.001
    assert holds < 0.9 * len(fits)


@pytest.mark.parametrize("method", METHODS)
def test_the_units_change_no_p_value(method):
    results = [
        bp.polyhedral(bp.clustering(unit * (points(0) + 1000), 3, method=method))
        for unit in (1, 1e-9, 1e9)
    ]
    found = [
        [*r.summary()["p_value"], *(r.group_test(g).p_value for g in ("0-1", "1-2"))]
        for r in results
    ]
    np.testing.assert_allclose(found[1:], found[:1] * 2, rtol=1e-5)


def test_null_p_values_are_uniform_unless_the_correlation_is_ignored():
    found, cov = [], 0.9 + 0.1 * np.eye(3)
    for seed in range(120):
        X = np.random.default_rng(seed).multivariate_normal(np.zeros(3), cov, 20)
        results = (
            bp.naive(bp.clustering(X, 2, **noise)) for noise in ({"cov": cov}, {"sigma": 0.3})
        )
        found.append([result.group_test("0-1").p_value for result in results])
    right, wrong = stats.kstest(found, "uniform").pvalue
    assert right > 0.001 > wrong


@pytest.mark.parametrize("apart", [0, 8, 1000])
@pytest.mark.parametrize("n", [60, 3000])
def test_the_covariance_is_that_within_the_real_groups(apart, n):
    noise = np.random.default_rng(0).multivariate_normal(np.zeros(3), COV, n)
    first = np.arange(n) < n / 3 * bool(apart)
    selection = bp.clustering(noise + apart * first[:, None], 4)
    root, sizes = any_problem_of(selection).root[:3, :3], selection.settings["sizes"]
    within = noise - pd.DataFrame(noise).groupby(first).transform("mean").to_numpy()
    expected = within.T @ within / (n - 1 - bool(apart))
    np.testing.assert_allclose(root @ root.T / (1 / sizes[0] + 1 / sizes[1]), expected, 1e-6)


def test_ties_in_rounded_data_leave_k_means_a_verdict():
    result = bp.polyhedral(bp.clustering(load_iris().data, 3, method="kmeans"))
    assert np.isfinite(result.summary()).all(axis=None)
    assert "few values" in bp.clustering(np.c_[points(0), np.arange(30) % 2], 2).notes[-1]


def test_clusters_with_no_noise_left_in_them_are_pooled():
    selection = bp.clustering(
        np.array([1e4 + 1, 1e4 + 1, 1e4 + 1, 0, 0, -1, -1]), 3, method="single"
    )
    assert any_problem_of(selection).standard_errors.min() > 0.1


def test_a_covariance_is_matched_by_name():
    X = pd.DataFrame(points(0), columns=list("abc"))
    cov = pd.DataFrame(COV, list("abc"), list("abc")).iloc[::-1, ::-1]
    named, plain = (bp.polyhedral(bp.clustering(X, 2, cov=c)).summary() for c in (cov, COV))
    pd.testing.assert_frame_equal(named, plain)
    assert list(named.index) == ["0-1:a", "0-1:b", "0-1:c"]


@pytest.mark.parametrize(
    ("X", "options", "message"),
    [
        (points(0), {"k": 1}, "at least 2"),
        (points(0), {"k": 30}, "too many clusters"),
        (points(0), {"method": "complete"}, "must be one of"),
        (points(0), {"sigma": 1, "cov": COV}, "not both"),
        (points(0), {"cov": np.ones((3, 3))}, "not positive definite"),
        (points(0), {"cov": np.eye(2)}, "each of the 3 features"),
        (points(0), {"init": [0, 1]}, "init is for"),
        (points(0).T, {}, "cannot be estimated"),
        (np.c_[points(0), np.ones(30)], {}, "'x3' is constant"),
        (pd.DataFrame({"a": range(30), "b": ["u", "v"] * 15}), {}, "'b' holds categories"),
        (np.arange(20_000.0) ** 0.5, {}, "takes up to 10,000"),
    ],
)
def test_bad_input(X, options, message):
    with pytest.raises(bp.InputError, match=message):
        bp.clustering(X, **{"k": 2} | options)
