"""Noise that is added to the data so that a selector does not see all of their information."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bayes_posi._support import checks
from bayes_posi._support.arrays import Floats
from bayes_posi._support.errors import InputError

# Users seed their simulated y with small numbers too, and the two must not share their normals.
_STREAM = 0x686F6C64


@dataclass(frozen=True, eq=False)
class AddedNoise:
    """`share` is the user's `holdback`, and `values` has an entry for each row.

    `response` is the noisy y in the user's units, if the noise can be put on it.
    """

    share: float
    seed: int
    values: Floats
    response: Floats | None = field(default=None, kw_only=True)

    @property
    def settings(self) -> dict[str, Any]:
        return {"holdback": self.share, "holdback_seed": self.seed}

    @property
    def note(self) -> str:
        return (
            f"{100 * self.share:.4g}% of the information was held back, by adding noise with seed "
            f"{self.seed}. Trying several seeds and keeping the best voids the guarantee."
        )


def checked_share(holdback: Any) -> float:
    number = np.asarray(holdback if np.isscalar(holdback) else np.nan)
    if number.dtype.kind not in "iuf" or not 0 <= number < 1:
        raise InputError(
            f"holdback must be at least 0 and less than 1; got {holdback!r}. It is the share of "
            "the information that the selection does not see, such as 0.2."
        )
    return float(number)


def noise_generator(seed: int) -> np.random.Generator:
    return np.random.default_rng([_STREAM, checks.count("seed", seed, 0)])
