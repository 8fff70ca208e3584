"""An ellipsoid of means of y with two radii, and the uniform laws on it and in it."""

from dataclasses import dataclass, field
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpyro.distributions import Distribution, biject_to
from numpyro.distributions.constraints import Constraint
from scipy.special import gammaln, hyp2f1

from bayes_posi._support import checks
from bayes_posi._support.arrays import Bools, Floats
from bayes_posi._support.errors import InputError
from bayes_posi.distributions.transforms import VectorTransform

_ROUNDING = 1e-5


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False, repr=False)
class MeanSet:
    """A confidence set for the mean of y, made by `bayes_posi.mean_set`.

    If an intercept was fitted, the set says nothing about the overall level of y, which the lasso
    cannot see; its draws keep the observed level.

    Attributes:
        center: The centre, a mean of y in the original units.
        basis: Orthonormal columns that span the set's own features.
        radius: The radius in that span.
        radius_across: The radius in every other direction; 0 if the set is flat.
    """

    center: Floats
    basis: Floats
    radius: float
    radius_across: float
    _log_measures: tuple[float, float]  # the volume, then the area
    _sizes: tuple[int, int] = field(metadata={"static": True})  # in the span, and across it
    _intercept: bool = field(metadata={"static": True})

    def boundary(self) -> Distribution:
        """The NumPyro distribution that is uniform, by area, on the boundary."""
        return UniformMean(self, on_boundary=True)

    def interior(self) -> Distribution:
        """The NumPyro distribution that is uniform in the set."""
        return UniformMean(self, on_boundary=False)

    def contains(self, mean: Any) -> bool | Bools:
        """Whether a mean of y is in the set; for rows of means, one answer each."""
        mean = checks.finite_array("mean", mean)
        if mean.shape[-1:] != self.center.shape:
            raise InputError(f"mean must have length {len(self.center)}; got shape {mean.shape}.")
        inside = self._gauge(mean) <= 1 + _ROUNDING
        return bool(inside) if inside.ndim == 0 else inside

    def _split(self, vectors: Any) -> tuple[Any, Any]:
        vectors = vectors - self._intercept * vectors.mean(axis=-1, keepdims=True)
        inside = vectors @ self.basis @ self.basis.T
        return inside, vectors - inside

    def _gauge(self, mean: Any) -> Any:
        """The factor by which the set must grow to reach `mean`."""
        inside, across = ((part**2).sum(axis=-1) for part in self._split(mean - self.center))
        # A flat set allows for rounding.
        thickness = self.radius_across if self._sizes[1] else 1e-3 * self.radius
        return (inside / self.radius**2 + across / thickness**2) ** 0.5

    def __repr__(self) -> str:
        size, rest = self._sizes
        across = f" and {self.radius_across:.4g} in {rest} more" if rest else ""
        return f"MeanSet of radius {self.radius:.4g} in {size} dimensions{across}"


def ellipsoid_of_means(
    center: Floats, basis: Floats, radius: float, across: float, intercept: bool
) -> MeanSet:
    n, size = basis.shape
    rest = (n - intercept - size) if across else 0
    total, (least, most) = size + rest, sorted([radius, across or radius])
    log_volume = total / 2 * np.log(np.pi) - gammaln(total / 2 + 1)
    log_volume += size * np.log(radius) + rest * np.log(across or 1)
    # The mean stretch of `UniformMean._draw`, over a direction's Beta share in the longer part.
    longer = size if radius > across else rest
    stretch = hyp2f1(-0.5, longer / 2, total / 2, 1 - (least / most) ** 2) / least
    measures = float(log_volume), float(log_volume + np.log(total * stretch))
    return MeanSet(center, basis, radius, across, measures, (size, rest), intercept)


class _MeanSupport(Constraint):
    event_dim = 1

    def __init__(self, mean_set: MeanSet, on_boundary: bool) -> None:
        self.mean_set, self.on_boundary = mean_set, on_boundary

    def __call__(self, mean: Array) -> Array:
        excess = self.mean_set._gauge(mean) - 1
        return (jnp.abs(excess) if self.on_boundary else excess) <= _ROUNDING

    def feasible_like(self, prototype: Array) -> Array:
        point = UniformMean(self.mean_set, self.on_boundary).sample(jax.random.key(0))
        return jnp.broadcast_to(point, jnp.shape(prototype))

    def tree_flatten(self) -> tuple[tuple[Any, ...], tuple[Any, ...]]:
        return (self.mean_set,), (("mean_set",), {"on_boundary": self.on_boundary})


@biject_to.register(_MeanSupport)
class _OntoMeanSet(VectorTransform):
    """Onto a unit ball by shrinking, or a sphere by stereographic projection; then stretched."""

    _fields = ("codomain", "axes", "radii")

    def __init__(self, support: _MeanSupport) -> None:
        self.codomain, mean_set = support, support.mean_set
        (size, rest), axes = mean_set._sizes, jnp.asarray(mean_set.basis)
        if rest:
            level = jnp.ones((len(axes), int(mean_set._intercept)))
            axes = jnp.hstack(
                [axes, jnp.linalg.qr(jnp.hstack([axes, level]), "complete")[0][:, -rest:]]
            )
        self.axes = axes
        self.radii = jnp.where(
            jnp.arange(size + rest) < size, mean_set.radius, mean_set.radius_across
        )

    def call_with_intermediates(self, x: Array) -> tuple[Array, Array]:
        growth, size = 1 + jnp.sum(x**2, axis=-1, keepdims=True), len(self.radii)
        unit, log_jacobian = x / jnp.sqrt(growth), -(size / 2 + 1) * jnp.log(growth[..., 0])
        if self.codomain.on_boundary:
            unit = jnp.concatenate([2 * x, growth - 2], axis=-1) / growth
            log_jacobian = (size - 1) * jnp.log(2 / growth[..., 0])
            log_jacobian += jnp.log(jnp.linalg.norm(unit / self.radii, axis=-1))
        mean = self.codomain.mean_set.center + (unit * self.radii) @ self.axes.T
        return mean, log_jacobian + jnp.log(self.radii).sum()

    def _inverse(self, y: Array) -> Array:
        unit = (y - self.codomain.mean_set.center) @ self.axes / self.radii
        if self.codomain.on_boundary:
            return unit[..., :-1] / (1 - unit[..., -1:])
        return unit / jnp.sqrt(jnp.maximum(1 - jnp.sum(unit**2, axis=-1, keepdims=True), 1e-16))

    def forward_shape(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        return (*shape[:-1], len(self.axes))

    def inverse_shape(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        return (*shape[:-1], len(self.radii) - self.codomain.on_boundary)


class UniformMean(Distribution):
    """Uniform on the boundary of a `MeanSet` or in it, by area or volume in the set's own span."""

    arg_constraints: ClassVar[dict[str, Any]] = {}
    pytree_data_fields = ("mean_set",)
    pytree_aux_fields = ("on_boundary",)

    def __init__(self, mean_set: MeanSet, on_boundary: bool) -> None:
        self.mean_set, self.on_boundary = mean_set, on_boundary
        super().__init__((), mean_set.center.shape)

    @property
    def support(self) -> Constraint:
        return _MeanSupport(self.mean_set, self.on_boundary)

    @property
    def mean(self) -> Floats:
        return self.mean_set.center

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        keys = jax.random.split(key, int(np.prod(sample_shape)))
        return _draw_many(self, keys).reshape(self.shape(sample_shape))

    def log_prob(self, value: Array) -> Array:
        measure = self.mean_set._log_measures[self.on_boundary]
        return jnp.where(self.support(value), -measure, -jnp.inf)

    def _draw(self, key: Array) -> Array:
        """A direction, stretched. On the boundary it is kept in proportion to the area it gains."""
        mean_set = self.mean_set
        (size, rest), radius, across = mean_set._sizes, mean_set.radius, mean_set.radius_across
        uneven = self.on_boundary and size and rest

        def attempt(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            key, normal_key, uniform_key = jax.random.split(state[0], 3)
            inside, outside = mean_set._split(jax.random.normal(normal_key, self.event_shape))
            length = jnp.linalg.norm(inside + outside if rest else inside)
            offset = (radius * inside + across * outside) / length
            uniform, kept = jax.random.uniform(uniform_key), jnp.array(True)
            if uneven:
                stretch = jnp.linalg.norm(inside / radius + outside / across) / length
                kept = uniform < stretch * jnp.minimum(radius, across)
            if not self.on_boundary:
                offset *= uniform ** (1 / (size + rest))
            return key, mean_set.center + offset, kept

        start = (key, jnp.zeros(self.event_shape), jnp.array(False))
        return lax.while_loop(lambda state: ~state[2], attempt, start)[1]


@jax.jit
def _draw_many(law: UniformMean, keys: Array) -> Array:
    return jax.vmap(law._draw)(keys)
