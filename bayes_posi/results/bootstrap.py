"""Independent draws of an estimate's error, and the tests that use their largest entry."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from bayes_posi._support.arrays import Floats
from bayes_posi.laws.estimated_variance import t_quantile, t_tail
from bayes_posi.regions.deviations import Deviations


class GroupTest(NamedTuple):
    """The `p_value` for none of some features having an effect.

    For the full model the `statistic` is their largest |z|. After a selection it is the length of
    their estimate in standard errors, which is the root of Wald's statistic.
    """

    statistic: float
    p_value: float


@dataclass(frozen=True, eq=False)
class BootstrapSample:
    """Draws of the estimate's error, with one row a feature and one column a draw."""

    kind: ClassVar[str] = "bootstrap"
    variable: ClassVar[str] = ""  # there are no chains

    errors: Floats
    error_rate: float

    def deviations(self, estimate: Floats, use: str = "intervals") -> Deviations:
        return Deviations(self.errors[:, None, :, None], self.error_rate)

    def comparable_chains(self) -> Floats:
        return self.errors.T[None]

    def groups(self) -> dict[str, dict[str, np.ndarray]]:
        return {"posterior": {"error": self.comparable_chains().copy()}}

    def facts(self) -> dict[str, Any]:
        return {"error_rate": self.error_rate}

    @classmethod
    def restore(cls, groups: Mapping[str, Any], facts: Mapping[str, Any]) -> Self:
        return cls(groups["posterior"]["error"][0].T, facts["error_rate"])


def largest_z(errors: Floats, standard_errors: Floats) -> Floats:
    """The largest |z| of each draw, in order of size."""
    return np.sort(np.abs(errors / standard_errors[:, None]).max(axis=0))


def normal_scores(estimate: Floats, errors: Floats, freedom: Any) -> Floats:
    """The sizes of the z statistics that would have the p-values of these t statistics."""
    sizes = np.abs(estimate / errors)
    return sizes if freedom is None else t_quantile(None, t_tail(freedom, sizes))


def share_reaching(ordered: Floats, values: Any) -> Floats:
    """A Monte Carlo p-value for each of `values`."""
    return np.asarray((1 + len(ordered) - np.searchsorted(ordered, values)) / (1 + len(ordered)))
