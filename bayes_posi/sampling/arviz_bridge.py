"""The one module that talks to ArviZ, whose 0.x and 1.x interfaces differ."""

import sys
from importlib import import_module
from types import ModuleType
from typing import Any

import numpy as np

from bayes_posi._support.arrays import Floats
from bayes_posi._support.global_state import ignoring

Groups = dict[str, dict[str, np.ndarray]]
Names = dict[str, list[str]]

_LAST_DIMENSIONS = {
    **dict.fromkeys(
        ("estimate", "centre", "error", "nu", "nu_star", "plug_in", "flipped"), ("feature",)
    ),
    **dict.fromkeys(("y", "event", "y_star", "plug_in_mean"), ("row",)),
    "plug_in_coefficients": ("plug_in_number", "feature"),
    "theta": ("component",),
}
_OF_PARAMETERS = ("posterior", "prior", "log_prior")
_SAMPLED_GROUPS = (
    *_OF_PARAMETERS,
    *("posterior_predictive", "prior_predictive", "log_likelihood", "sample_stats"),
)
_MOST_PLUG_IN_DRAWS = 16_384


def _arviz() -> tuple[ModuleType, bool]:
    """ArviZ, imported late since that takes seconds, and whether it is 0.x."""
    if "jax" in sys.modules:  # first, since 1.x's lazy import of NumPyro can break `numpyro.factor`
        import_module("numpyro")
    with ignoring(FutureWarning):  # 0.23 announces 1.0 on import
        import arviz
    return arviz, arviz.__version__.startswith("0.")


def datasets(groups: Groups, labels: Names, site_axes: Names | None = None) -> dict[str, Any]:
    """One `xarray.Dataset` a group, in ArviZ's schema.

    `labels` names the members of dimensions, and `site_axes` the dimensions of a prior's sites.
    """
    import xarray as xr

    def dimensions(group: str, name: str, values: np.ndarray) -> tuple[str, ...]:
        first = ("chain", "draw") if group in _SAMPLED_GROUPS else ()
        count, last = values.ndim - len(first), _LAST_DIMENSIONS.get(name, ())
        if group == "summary":
            return ("feature",)
        # A site of the user's prior may share a name with one of ours.
        if group in _OF_PARAMETERS and "nu" in groups["posterior"] and name != "nu":
            last = tuple((site_axes or {}).get(name, ())[:count])
        if len(last) != count:
            last = tuple(f"{name}_dim_{k}" for k in range(count))
        return first + last

    found = {}
    for group, variables in groups.items():
        dataset = xr.Dataset({k: (dimensions(group, k, v), v) for k, v in variables.items()})
        coords = {dim: np.arange(size) for dim, size in dataset.sizes.items()}
        named = {dim: np.array(labels[dim], dtype=str) for dim in labels if dim in coords}
        found[group] = dataset.assign_coords(coords | named)
    return found


def inference_data(groups: Groups, labels: Names, site_axes: Names | None = None) -> Any:
    import xarray as xr

    arviz, old = _arviz()
    found = datasets(groups, labels, site_axes)
    if (
        not old
        and "nu_star" in groups.get("posterior", ())
        and "posterior_predictive" not in groups
    ):
        # The test in 1.x's rank plot takes time as the square of the number of draws. Those that
        # are dropped share their plug-in means with those that are kept, and add little.
        sizes = found["posterior"].sizes
        kept = slice(None, None, -(-sizes["chain"] * sizes["draw"] // _MOST_PLUG_IN_DRAWS))
        found = {k: v.isel(draw=kept, missing_dims="ignore") for k, v in found.items()}
    return arviz.InferenceData(**found) if old else xr.DataTree.from_dict(found)


def r_hat(chains: Floats) -> Floats:
    """Rank-normalized split R-hat of (chain, draw, feature) draws."""
    return _arviz()[0].rhat(_dataset(chains))["nu"].to_numpy()


def effective_size(chains: Floats, method: str, prob: Any = None) -> Floats:
    return _arviz()[0].ess(_dataset(chains), method=method, prob=prob)["nu"].to_numpy()


def highest_density_intervals(values: Floats, prob: float) -> Floats:
    """One row of ends for each mode."""
    arviz, old = _arviz()
    options = (
        {"hdi_prob": prob, "multimodal": True} if old else {"prob": prob, "method": "multimodal"}
    )
    ends = np.reshape(arviz.hdi(values, max_modes=200, **options), (-1, 2))
    return ends[np.isfinite(ends).all(axis=1)]


def density_on_grid(points: Floats, size: int) -> tuple[Floats, Floats, Floats]:
    """A kernel density estimate of rows of pairs: the values, then the two axes' coordinates."""
    if _arviz()[1]:
        from arviz.stats.density_utils import _fast_kde_2d  # 0.x has no public form

        grid, left, right, bottom, top = _fast_kde_2d(*points.T, gridsize=(size, size))
        return grid, np.linspace(left, right, size), np.linspace(bottom, top, size)
    from arviz_stats.base import array_stats

    return array_stats.kde2d(*points.T, gridsize=(size, size))


def _dataset(chains: Floats) -> Any:
    return datasets({"posterior": {"nu": chains}}, {})["posterior"]
