"""The draws behind a result, and their layout as ArviZ's groups."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, ClassVar, Protocol, Self

import numpy as np
from scipy.interpolate import make_interp_spline

from bayes_posi._support.arrays import Floats
from bayes_posi.regions.deviations import Deviations, Use
from bayes_posi.results.bootstrap import BootstrapSample
from bayes_posi.sampling.arviz_bridge import Groups, Names
from bayes_posi.sampling.draws import STARTS, Draws

_BATCHES_PER_CHAIN = 10
_OTHER_GROUPS = ("prior", "prior_predictive", "posterior_predictive", "log_likelihood", "log_prior")
SCORES = np.r_[-8.0, -6.0, np.linspace(-4.5, 4.5, 19), 6.0, 8.0]

_FEWEST_DRAWS = 2**15
_TAIL_DRAWS = 400
_MOST_ENTRIES = 2**24


class Sample(Protocol):
    kind: ClassVar[str]
    variable: ClassVar[str]  # the chains that intervals are read from, if there are any

    @property
    def error_rate(self) -> float: ...

    def deviations(self, estimate: Floats, use: Use = "intervals") -> Deviations: ...

    def comparable_chains(self) -> Floats:
        """(chain, draw, feature) draws in which each half of each chain has the same target."""

    def groups(self) -> Groups: ...

    def facts(self) -> dict[str, Any]:
        """What `restore` needs beside the groups, in JSON's types."""

    @classmethod
    def restore(cls, groups: Groups, facts: Mapping[str, Any]) -> Self: ...


@dataclass(frozen=True, eq=False)
class PlugInSample:
    """Draws of the estimate given the selection, under plug-in means.

    Attributes:
        centre: What the draws are measured from; None for each draw's own plug-in mean.
        worst_case: Whether a set must hold for each plug-in mean, and not just for their mixture.
        bands: The plug-in means are of this many kinds, in rotation. A joint set holds for each.
    """

    kind: ClassVar[str] = "plug-in"
    variable: ClassVar[str] = "nu_star"

    draws: Draws
    error_rate: float
    centre: Floats | None
    worst_case: bool = False
    bands: int = 1

    def deviations(self, estimate: Floats, use: Use = "intervals") -> Deviations:
        size, means = self.draws.plug_ins.shape
        estimates = self.draws.estimates.reshape(size, 1, -1, means, self._unit_draws)
        centres = [] if self.centre is None else [self.centre[:, None, None, None, None]]
        # Measured from a common centre, draws crowd against the event's boundary, and a contour
        # that followed it would cut off true values. So it must hold for both measures.
        if self.centre is None or (use == "fitted" and means > 1):
            centres.append(self.draws.plug_ins[:, None, None, :, None])
        values = np.concatenate([estimates - centre for centre in centres], axis=1)
        if self.worst_case:
            return Deviations(values[:, 0].swapaxes(1, 2), self.error_rate)
        values = values.reshape(size, len(centres), -1, self._unit_draws)
        if use != "intervals" and self.bands > 1 and means >= 2 * self.bands:
            whole = means - means % self.bands
            values = values[:, 0, :whole].reshape(size, -1, self.bands, self._unit_draws)
            values = values.swapaxes(1, 2)
        return Deviations(values, self.error_rate)

    def comparable_chains(self) -> Floats:
        """One chain for each start, with every unit's early draws before any late ones."""
        estimates = self.draws.estimates
        return estimates.transpose(2, 3, 1, 0).reshape(len(STARTS), -1, len(estimates))

    def groups(self) -> Groups:
        draws = self.draws
        units = np.arange(len(draws.accept_prob))[:, None, None]
        index = units % draws.plug_ins.shape[1]
        posterior = {"nu_star": self.by_chain(np.moveaxis(draws.estimates, 0, -1))}
        constants = {"plug_in_coefficients": draws.plug_ins.T}
        if draws.plug_ins.shape[1] > 1:  # ArviZ's statistics are undefined for a constant
            posterior["plug_in"] = self.by_chain(draws.plug_ins.T[index])
        if self.centre is not None:
            constants["centre"] = self.centre
        stats = {
            "acceptance_rate": draws.accept_prob,
            "crossings": draws.crossings,
            "divergences": draws.divergences,
            "diverging": draws.divergences > 0,
            "flipped": np.moveaxis(draws.flipped, 0, -1),
            "plug_in_index": index,
            "dispersed_start": np.array([False, True])[None, :, None],
        }
        stats = {name: self.by_chain(values) for name, values in stats.items()}
        return {"posterior": posterior, "sample_stats": stats, "constant_data": constants}

    def by_chain(self, values: np.ndarray) -> np.ndarray:
        """(unit, start, draw, ...) values as a few long chains, each a run of whole units.

        Such chains are independent and share one target, the mixture over plug-in means. ArviZ's
        R-hat therefore applies, and its effective sample size counts the variation between means.
        """
        shape, rest = self.draws.accept_prob.shape, values.shape[3:]
        chains = 4 if shape[0] % 2 == 0 and self.draws.accept_prob.size >= 16 else 2
        return np.broadcast_to(values, shape + rest).reshape(chains, -1, *rest).copy()

    def facts(self) -> dict[str, Any]:
        return {
            "error_rate": self.error_rate,
            "worst_case": self.worst_case,
            "bands": self.bands,
            "shape": list(self.draws.accept_prob.shape),
            "warmup": self.draws.warmup,
            "thinning": self.draws.thinning,
        }

    @classmethod
    def restore(cls, groups: Groups, facts: Mapping[str, Any]) -> Self:
        stats, constants, shape = groups["sample_stats"], groups["constant_data"], facts["shape"]

        def by_feature(values: np.ndarray) -> np.ndarray:
            return np.ascontiguousarray(np.moveaxis(values.reshape(*shape, -1), -1, 0))

        draws = Draws(
            by_feature(groups["posterior"]["nu_star"]),
            by_feature(stats["flipped"]),
            constants["plug_in_coefficients"].T,
            stats["acceptance_rate"].reshape(shape),
            stats["crossings"].reshape(shape),
            stats["divergences"].reshape(shape),
            facts["warmup"],
            facts["thinning"],
        )
        centre = constants.get("centre")
        return cls(draws, facts["error_rate"], centre, facts["worst_case"], facts["bands"])

    @property
    def _unit_draws(self) -> int:
        return self.draws.accept_prob[0].size


@dataclass(frozen=True, eq=False)
class PosteriorSample:
    """Draws of the coefficients themselves, and of the prior's other sites, by (chain, draw).

    Attributes:
        others: ArviZ's groups for the prior, the predictive laws and the log densities.
        site_axes: The names of the dimensions of the prior's sites.
    """

    kind: ClassVar[str] = "posterior"
    variable: ClassVar[str] = "nu"

    variables: dict[str, np.ndarray]
    stats: dict[str, np.ndarray]
    error_rate: float
    others: Groups = field(default_factory=dict)
    site_axes: Names = field(default_factory=dict)

    def deviations(self, estimate: Floats, use: Use = "intervals") -> Deviations:
        """Long batches of a chain stand in for independent units."""
        nu = self.variables["nu"]
        length = nu.shape[1] // _BATCHES_PER_CHAIN
        values = np.moveaxis(estimate - nu[:, -length * _BATCHES_PER_CHAIN :], -1, 0)
        return Deviations(values.reshape(len(estimate), 1, -1, length), self.error_rate)

    def comparable_chains(self) -> Floats:
        return self.variables["nu"]

    def groups(self) -> Groups:
        groups = {"posterior": self.variables, "sample_stats": self.stats} | self.others
        return {name: {k: v.copy() for k, v in group.items()} for name, group in groups.items()}

    def facts(self) -> dict[str, Any]:
        return {"error_rate": self.error_rate, "site_axes": self.site_axes}

    @classmethod
    def restore(cls, groups: Groups, facts: Mapping[str, Any]) -> Self:
        others = {name: groups[name] for name in _OTHER_GROUPS if name in groups}
        chains = groups["posterior"], groups["sample_stats"]
        return cls(*chains, facts["error_rate"], others, facts.get("site_axes", {}))


@dataclass(frozen=True, eq=False)
class ConfidenceSample:
    """A confidence distribution, from which joint regions are read. It is worked out on first use.

    Along each of some axes, an exact pivot maps a normal score to a confidence bound. At the true
    coefficients the axes' scores are standard normal, and nearly independent. So independent
    scores, mapped to their bounds, are draws of where the coefficients may be.

    Attributes:
        bounds: From `SCORES` to the axes, as columns, and the bounds by (score, axis).
        matrix: From coefficients to the result's rows.
        freedom: Only in a file of format 2, whose scores may be Student's t.
    """

    kind: ClassVar[str] = "confidence"
    variable: ClassVar[str] = ""  # there are no chains

    bounds: Callable[[Floats], tuple[Floats, Floats]]
    matrix: Floats
    error_rate: float
    freedom: float | None = None

    def deviations(self, estimate: Floats, use: str = "intervals") -> Deviations:
        return Deviations((estimate[:, None] - self._draws)[:, None, :, None], self.error_rate)

    def comparable_chains(self) -> Floats:
        return self._draws.T[None]

    def groups(self) -> dict[str, dict[str, np.ndarray]]:
        axes, bounds = self._table
        return {"constant_data": {"axes": axes.copy(), "bounds": bounds.copy()}}

    def facts(self) -> dict[str, Any]:
        return {"error_rate": self.error_rate, "freedom": self.freedom}

    @classmethod
    def restore(cls, groups: Mapping[str, Any], facts: Mapping[str, Any]) -> Self:
        axes, bounds = (groups["constant_data"][name] for name in ("axes", "bounds"))
        stored = partial(_stored, axes, bounds)
        return cls(stored, np.eye(len(axes)), facts["error_rate"], facts["freedom"])

    @cached_property
    def _table(self) -> tuple[Floats, Floats]:
        axes, bounds = self.bounds(SCORES)
        return self.matrix @ axes, bounds

    @cached_property
    def _draws(self) -> Floats:
        axes, bounds = self._table
        size, rng = bounds.shape[1], np.random.default_rng(0)
        count = max(_FEWEST_DRAWS, min(int(_TAIL_DRAWS / self.error_rate), _MOST_ENTRIES // size))
        scores = rng.standard_normal((size, count))
        if self.freedom:
            scores /= np.sqrt(rng.chisquare(self.freedom, count) / self.freedom)
        return axes @ np.array([*map(_widened, bounds.T, scores)])


def _widened(bounds: Floats, scores: Floats) -> Floats:
    """The bound at each score, or half the way to that at twice the score if this is farther.

    That changes nothing for a normal law. A skewed one has a long tail towards the values at which
    selection is rare, and a shape fitted to its bulk misses those when many features have them.
    """
    bound = make_interp_spline(SCORES, bounds, k=1)
    middle = bound(0.0)
    reach = np.maximum(np.abs(bound(scores) - middle), np.abs(bound(2 * scores) - middle) / 2)
    return middle + np.sign(scores) * reach


def _stored(axes: Floats, bounds: Floats, scores: Floats) -> tuple[Floats, Floats]:
    return axes, bounds


SAMPLE_KINDS: dict[str, type[Sample]] = {
    PlugInSample.kind: PlugInSample,
    PosteriorSample.kind: PosteriorSample,
    BootstrapSample.kind: BootstrapSample,
    ConfidenceSample.kind: ConfidenceSample,
}
