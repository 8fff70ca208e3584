import arviz as az
import numpy as np
import pandas as pd
import pytest
from problems import simulate
from scipy import stats
from scipy.spatial.distance import pdist

import bayes_posi as bp

NAMES = ["cost $a$", r"$\bad{", "c"]


@pytest.fixture(scope="module")
def selection():
    """Three orthonormal features so strong that the selection has no effect."""
    X = np.linalg.qr(np.random.default_rng(0).standard_normal((100, 20)))[0]
    frame = pd.DataFrame(X, columns=NAMES + [f"null{j}" for j in range(17)])
    y = X[:, :3] @ [50, -60, 70]
    return bp.lasso(frame, y, lam=0.05, sigma=2, intercept=False, standardize=False)


@pytest.fixture(scope="module")
def result(selection):
    return bp.randomized(selection, alpha=0.1)


def test_the_l2_radius_is_a_noncentral_chi_quantile(result):
    region = result.region()
    expected = 2 * np.sqrt(stats.ncx2.ppf(0.95, 3, stats.chi2.ppf(0.95, 3)))
    assert abs(region.radius - expected) < 4 * region.radius_mcse < 0.03 * expected
    np.testing.assert_allclose(region.center, [50, -60, 70])


@pytest.mark.parametrize("shape", ["l1", "l2", "l3", 1.5, "linf", "l400"])
def test_volume_and_diameter_describe_the_contained_points(result, shape):
    region = result.region(shape=shape)
    offsets = np.random.default_rng(0).uniform(-1, 1, (200_000, 3)) * region.radius
    inside = region.contains(region.center + offsets)
    share = region.volume / (2 * region.radius) ** 3
    assert inside.mean() == pytest.approx(share, abs=4 * 0.5 / np.sqrt(len(offsets)))
    points = offsets[inside]
    farthest = points[np.argsort((points**2).sum(axis=1))[-300:]]
    assert 0.95 * region.diameter < pdist(farthest).max() <= region.diameter


def test_subsets_and_contrasts(result):
    pair = result.region(["c", NAMES[0]])
    assert pair.radius == result.region(contrast=[[0, 0, 1], [1, 0, 0]]).radius
    assert pair.contains([70, 50]) is True
    assert pair.contains([50, 70]) is False
    assert pair.contains({NAMES[0]: 50, "c": 70}) is True
    difference = result.region(contrast={"c": 2, NAMES[0]: -2})
    assert difference.center == pytest.approx([40])
    assert difference.radius == 2 * result.region(contrast=[-1, 0, 1]).radius
    radii = [result.region(shape=shape).radius for shape in ("linf", "l2", "l1")]
    assert radii == sorted(radii)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"features": ["null1"]}, "not the name of a selected feature"),
        ({"features": ["c", "c"]}, "only once"),
        ({"shape": "l0.5"}, "at least 1"),
        ({"contrast": [1, 2]}, "each of the 3 selected"),
        ({"contrast": [0, 0, 0]}, "row of zeros"),
        ({"contrast": [1, np.nan, 0]}, "NaN"),
        ({"features": "c", "contrast": [1, 0, 0]}, "not both"),
    ],
)
def test_bad_regions_name_the_cause(result, arguments, message):
    with pytest.raises(bp.InputError, match=message):
        result.region(**arguments)


def test_the_forest_plot_shows_both_intervals_and_names_as_text(result):
    ax = result.plot()
    ax.figure.canvas.draw()
    assert [label.get_text() for label in ax.get_yticklabels()] == NAMES
    adjusted, naive = (np.array(lines.get_segments())[..., 0] for lines in ax.collections)
    np.testing.assert_allclose(adjusted, result.summary()[["lower", "upper"]])
    np.testing.assert_allclose(np.diff(naive), 2 * 2 * stats.norm.ppf(0.95))


@pytest.mark.parametrize("size", [1, 2, 3])
def test_region_plots_trace_the_boundary(result, size):
    region = result.region(NAMES[:size], shape="l1")
    ax = region.plot()
    ax.figure.canvas.draw()
    outline = (
        ax.patches[0].get_path().vertices
        if size > 1
        else ax.collections[0].get_segments()[0][:, :1]
    )
    np.testing.assert_allclose(np.abs(outline - region.center[:2]).sum(axis=1), region.radius)


def test_arviz_reads_the_draws_and_counts_the_plug_in_means():
    result = bp.randomized(bp.lasso(*simulate(100, 200, seed=1), lam=0.17, sigma=1))
    draws = result.idata.posterior["nu_star"]
    assert draws.dims == ("chain", "draw", "feature")
    assert list(draws["feature"].values) == list(result.summary().index)
    table = result.summary()
    upper_quantile = draws.quantile(1 - 0.05 / 4, ("chain", "draw")).values
    assert (
        np.abs(2 * table["estimate"] - upper_quantile - table["lower"]) < table["mcse_lower"]
    ).all()
    assert az.rhat(result.idata)["nu_star"].max() < 1.01
    sizes = az.ess(result.idata)["nu_star"]
    assert 1500 < sizes.min() <= sizes.max() < 3 * 2048


@pytest.mark.filterwarnings("ignore")  # ArviZ's own notices about matplotlib and NumPy
def test_stock_arviz_works_on_idata():
    idata = bp.randomized(
        bp.lasso(*simulate(100, 200, seed=1), lam=0.55, sigma=1), plugins=256
    ).idata
    table = az.summary(idata)
    assert len(table) == 2 * idata.posterior.sizes["feature"] > 2
    assert table["r_hat"].astype(float).max() < 1.05
    for plot in (az.plot_trace, az.plot_rank, az.plot_ess, az.plot_pair):
        assert plot(idata, var_names=["nu_star"]) is not None


def test_integer_labels_are_names_and_labelled_values_are_matched_by_name():
    X, y = simulate(40, 2, signal=5)
    selection = bp.lasso(pd.DataFrame(X, columns=range(10, 30, 10)), y, lam=0.01, sigma=1)
    assert selection.selected == ["10", "20"]
    first, second = selection.estimate
    region = bp.naive(selection).region([10, 20], shape="exact")
    assert region.contains({20: second, 10: first})
    assert region.contains(pd.Series([second, first], index=range(20, 0, -10)))
    with pytest.raises(bp.InputError, match="no value for"):
        region.contains({1: first, 2: second})
    by_name = bp.plug_in(selection, pd.Series({"20": 0, "10": first}), given="signs")
    assert by_name.summary().equals(bp.plug_in(selection, [first, 0], given="signs").summary())
