"""A vector whose entries are independent, each with a law and a support of its own."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from numpyro.distributions import Distribution, biject_to, constraints
from numpyro.distributions.constraints import Constraint
from numpyro.distributions.transforms import Transform


def _each(functions: Any, *vectors: Array) -> Array:
    return jnp.stack([f(*(v[..., k] for v in vectors)) for k, f in enumerate(functions)], axis=-1)


class Separate(Distribution):
    pytree_data_fields = ("laws",)

    def __init__(self, laws: Sequence[Distribution]) -> None:
        self.laws = list(laws)
        super().__init__((), (len(laws),), validate_args=False)

    @constraints.dependent_property(is_discrete=False, event_dim=1)
    def support(self) -> Constraint:
        own = [law.support for law in self.laws]
        return constraints.real_vector if all(c is constraints.real for c in own) else _Each(own)

    def log_prob(self, value: Array) -> Array:
        return _each((law.log_prob for law in self.laws), value).sum(axis=-1)

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        pairs = zip(self.laws, jax.random.split(key, len(self.laws)), strict=True)
        return jnp.stack([law.sample(own, sample_shape) for law, own in pairs], axis=-1)


class _Each(Constraint):
    event_dim = 1

    def __init__(self, parts: Sequence[Constraint]) -> None:
        self.parts = parts

    def __call__(self, value: Array) -> Array:
        return _each(self.parts, value).all(axis=-1)

    def tree_flatten(self) -> tuple[Any, ...]:
        return (self.parts,), (("parts",), {})


@biject_to.register(_Each)
class _ToEach(Transform):
    domain = constraints.real_vector

    def __init__(self, codomain: _Each) -> None:
        self._codomain, self._parts = codomain, [biject_to(part) for part in codomain.parts]

    @property
    def codomain(self) -> _Each:
        return self._codomain

    def __call__(self, value: Array) -> Array:
        return _each(self._parts, value)

    def _inverse(self, value: Array) -> Array:
        return _each((part.inv for part in self._parts), value)

    def log_abs_det_jacobian(self, x: Array, y: Array, intermediates: Any = None) -> Array:
        return _each((part.log_abs_det_jacobian for part in self._parts), x, y).sum(axis=-1)

    def tree_flatten(self) -> tuple[Any, ...]:
        return (self._codomain, self._parts), (("_codomain", "_parts"), {})
