"""Ellipsoids and highest-density regions, on laws whose regions are known."""

import numpy as np
import pytest
from scipy import special, stats
from scipy.spatial.distance import pdist

import bayes_posi as bp
from bayes_posi.regions.shapes import make_region
from bayes_posi.results.samples import PosteriorSample


def region_of(draws, shape):
    """The 90% region of a law of the coefficients themselves."""
    size = draws.shape[1]
    sample = PosteriorSample({"nu": draws.reshape(4, -1, size)}, {}, 0.1)
    return make_region(
        sample.deviations, np.full(size, 3.0), np.eye(size), list("abcde"[:size]), 0.1, shape
    )


def two_modes(rng, size, count=40_000):
    """Unit normals 12 apart, seen through a shear of determinant 1."""
    points = rng.standard_normal((count, size))
    points[:, 0] += 12 * (rng.random(count) < 0.5)
    return points @ (np.eye(size) + 0.8 * np.eye(size, k=1))


def ball_volume(size):
    return (np.pi * stats.chi2.ppf(0.9, size)) ** (size / 2) / special.gamma(size / 2 + 1)


@pytest.mark.parametrize("size", [1, 2, 4])
def test_hpd_follows_two_modes_where_an_ellipsoid_cannot(size):
    rng = np.random.default_rng(0)
    draws, fresh = two_modes(rng, size), two_modes(rng, size)
    hpd, ellipsoid = region_of(draws, "hpd"), region_of(draws, "ellipsoid")
    for region in (hpd, ellipsoid):
        assert region.contains(fresh).mean() == pytest.approx(
            0.9, abs=4 * 0.3 * (3 / 40_000) ** 0.5
        )
        box = rng.uniform(draws.min(axis=0) - 3, draws.max(axis=0) + 3, (400_000, size))
        inside = region.contains(box)
        volumes = inside * np.prod(np.ptp(box, axis=0))
        assert region.volume == pytest.approx(volumes.mean(), abs=4 * stats.sem(volumes))
        points = region.center + (fresh - region.center) * rng.uniform(1, 2.5, (len(fresh), 1))
        points = points[region.contains(points)]
        points = points[np.argsort(points.sum(axis=1))]
        farthest = pdist(np.vstack([points[:200], points[-200:]])).max()
        assert 0.9 * region.diameter < farthest <= region.diameter * (1 + 1e-6)
        region.plot().figure.canvas.draw()
    assert hpd.volume == pytest.approx(2 * ball_volume(size), rel=0.07)
    assert not hpd.contains(draws.mean(axis=0))
    assert ellipsoid.contains(draws.mean(axis=0))


def test_the_level_is_set_on_draws_that_the_shape_was_not_fitted_to():
    """With 120 points in 5 dimensions, a level from the fitted draws covers only about 0.87."""
    rng = np.random.default_rng(0)
    shares = [
        region_of(rng.standard_normal((240, 5)), "ellipsoid")
        .contains(rng.normal(size=(500, 5)))
        .mean()
        for _ in range(100)
    ]
    assert np.mean(shares) == pytest.approx(0.9, abs=4 * stats.sem(shares))


@pytest.mark.parametrize("size", [1, 2, 3])
def test_the_set_is_the_estimate_minus_the_errors(size):
    """Barely selected, the estimates err upwards, so the set must lie below them."""
    X = np.linalg.qr(np.random.default_rng(0).standard_normal((100, 20)))[0]
    y = X[:, :size].sum(axis=1) * 3.1
    selection = bp.lasso(X, y, lam=0.03, sigma=1, intercept=False, standardize=False)
    region = bp.plug_in(selection, np.zeros(size), given="signs").region(shape="hpd")
    errors = stats.truncnorm(3, np.inf).rvs((20_000, size), random_state=0)
    assert region.contains(3.1 - errors).mean() == pytest.approx(0.95, abs=0.012)
    assert not region.contains(3.1 + errors).any()


def test_flat_or_starved_shapes_are_refused():
    draws = np.random.default_rng(0).normal(size=(4000, 2))
    with pytest.raises(bp.InputError, match="linearly dependent"):
        region_of(draws[:, [0, 0]], "hpd")
    with pytest.raises(bp.InputError, match="too few"):
        region_of(draws[:40], "ellipsoid")
