"""The one module that talks to ArviZ, whose 0.x and 1.x interfaces differ."""

import warnings
from types import ModuleType
from typing import Any

import numpy as np

from bayes_posi.arrays import Floats
from bayes_posi.sampling.draws import Draws


def _arviz() -> ModuleType:
    """Imported late, since that takes seconds."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # 0.23 announces 1.0 on import
        import arviz
    return arviz


def from_groups(
    groups: dict[str, dict[str, np.ndarray]], coords: dict[str, Any], dims: dict[str, list[str]]
) -> Any:
    arviz = _arviz()
    if arviz.__version__.startswith("0."):
        return arviz.from_dict(**groups, coords=coords, dims=dims)
    return arviz.from_dict(groups, coords=coords, dims=dims)


def inference_data(names: list[str], estimate: Floats, draws: Draws | None) -> Any:
    """The draws as a few long chains, each a run of whole plug-in means.

    Such chains are independent and share one target, the mixture over plug-in means. ArviZ's
    R-hat therefore applies, and its effective sample size counts the variation between means.
    """
    groups: dict[str, dict[str, np.ndarray]] = {"observed_data": {"estimate": estimate}}
    if draws is not None:
        shape = draws.accept_prob.shape
        chains = 4 if shape[0] % 2 == 0 and draws.accept_prob.size >= 16 else 2

        def by_chain(values: np.ndarray) -> np.ndarray:
            return np.broadcast_to(values, shape).reshape(chains, -1).copy()

        def by_feature(values: np.ndarray) -> np.ndarray:
            return np.stack([by_chain(row) for row in values], axis=-1)

        groups["posterior"] = {
            "nu_star": by_feature(draws.estimates),
            "plug_in": by_feature(draws.plug_ins[:, :, None, None]),
        }
        groups["sample_stats"] = {
            "acceptance_rate": by_chain(draws.accept_prob),
            "crossings": by_chain(draws.crossings),
            "flipped": by_feature(draws.flipped),
            "plug_in_index": by_chain(np.arange(shape[0])[:, None, None]),
        }
    dims = {name: ["feature"] for name in ("estimate", "nu_star", "plug_in", "flipped")}
    return from_groups(groups, {"feature": names}, dims)
