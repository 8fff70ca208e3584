"""What the selectors of estimates share: from an event on them to a `Selection`."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from bayes_posi._support.arrays import Floats
from bayes_posi._support.literature import Cited
from bayes_posi.core.building import Solution, make_selection
from bayes_posi.core.exhibits import Search
from bayes_posi.core.holdback import gamma_of, noise_for
from bayes_posi.core.problem import Conditioning, Problem
from bayes_posi.core.provenance import Provenance, Selector
from bayes_posi.core.selection import Selection
from bayes_posi.core.statistic import Statistic
from bayes_posi.design.added_noise import AddedNoise
from bayes_posi.estimates.candidates import Estimates
from bayes_posi.estimates.given import Given


class Seen(NamedTuple):
    """The estimates as the selector may see them: after a holdback, with `added` noise."""

    values: Floats
    errors: Floats
    added: AddedNoise


def seen_of(given: Given, holdback: Any, seed: int) -> Seen:
    values, added = noise_for(given.values, lambda normals: given.factor @ normals, holdback, seed)
    return Seen(values, given.errors / np.sqrt(1 - added.share), added)


def estimate_selection(
    selector: Selector,
    model: Estimates,
    conditioning: Conditioning,
    seen: Seen,
    settings: dict[str, Any],
    notes: Sequence[str] = (),
    nearness: Floats | None = None,
) -> Selection:
    """`nearness` is for `Search`."""
    given, target, added = model.given, model.target, seen.added
    statistic = Statistic(given.values, factor=given.factor)
    known = "standard errors" if given.independent else "covariance"
    credit = Cited(f"We took the estimates' {known} as known.")
    coef = np.zeros(len(model.all_names))
    coef[model.active] = model.target_at(seen.values)
    return make_selection(
        Problem(statistic, conditioning, target, len(given.values)),
        Provenance(selector, model, f"{known} taken as known", credit, facts=settings),
        Solution(coef, settings=settings, notes=notes, search=Search(nearness=nearness)),
        added,
        lambda: (added.values, gamma_of(added.share) * target.inverse, 1.0),
    )
