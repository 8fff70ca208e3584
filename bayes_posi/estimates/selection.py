"""What the selectors of estimates share: from an event on them to a `Selection`."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from bayes_posi._support.arrays import Floats
from bayes_posi._support.literature import Cited
from bayes_posi.core.exhibits import Search
from bayes_posi.core.holdback import Holdback, gamma_of
from bayes_posi.core.problem import Conditioning, Problem
from bayes_posi.core.provenance import Provenance, Selector
from bayes_posi.core.selection import Selection
from bayes_posi.core.statistic import Statistic
from bayes_posi.design.added_noise import AddedNoise, checked_share, noise_generator
from bayes_posi.estimates.candidates import Estimates
from bayes_posi.estimates.given import Given


class Seen(NamedTuple):
    """The estimates as the selector may see them: after a holdback, with `added` noise."""

    values: Floats
    errors: Floats
    added: AddedNoise | None


def seen_of(given: Given, holdback: Any, seed: int) -> Seen:
    share, rng = checked_share(holdback), noise_generator(seed)
    if not share:
        return Seen(given.values, given.errors, None)
    noise = gamma_of(share) * (given.factor @ rng.standard_normal(len(given.values)))
    errors = given.errors / np.sqrt(1 - share)
    return Seen(given.values + noise, errors, AddedNoise(share, int(seed), noise))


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
    given, target, holdback = model.given, model.target, None
    if added := seen.added:
        root = gamma_of(added.share) * target.inverse
        holdback = Holdback(added.share, added.values, root, seen.values)
        settings, notes = settings | added.settings, [*notes, added.note]
    statistic = Statistic(given.values, factor=given.factor)
    problem = Problem(statistic, conditioning, target, len(given.values), holdback)
    known = "standard errors" if given.independent else "covariance"
    provenance = Provenance(
        selector,
        model,
        noise_title=f"{known} taken as known",
        noise_credit=Cited(f"We took the estimates' {known} as known."),
        facts=settings,
        search=Search(nearness=nearness),
    )
    coef = np.zeros(len(model.all_names))
    coef[model.active] = model.target_at(seen.values)
    return Selection(
        coef, None, None, "given", 1.0, "given", (*notes,), problem, provenance, settings
    )
