"""The one builder of a `Selection`, whatever was selected."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from bayes_posi._support.arrays import Floats
from bayes_posi.core.exhibits import Search
from bayes_posi.core.holdback import Holdback
from bayes_posi.core.problem import Problem
from bayes_posi.core.provenance import Provenance
from bayes_posi.core.selection import Selection
from bayes_posi.design.added_noise import AddedNoise


class Solution(NamedTuple):
    """What a selector found in the data that it saw. Most are attributes of `Selection`."""

    coef: Floats
    subgradient: Floats | None = None
    lam: float | None = None
    lam_rule: str = "given"
    settings: Mapping[str, Any] = {}
    notes: Sequence[str] = ()
    search: Search = Search()


def make_selection(
    problem: Problem,
    provenance: Provenance,
    found: Solution,
    added: AddedNoise,
    moves: Callable[[], tuple[Floats, Floats, float]],
    noise_level: tuple[float, str] = (1.0, "given"),
    checks: Sequence[str] = (),
) -> Selection:
    """The selection that `found` describes, with a holdback if any noise was `added`.

    Args:
        moves: It gives that holdback's `noise`, `noise_root` and `inflation`.
        noise_level: Sigma, and where it came from.
        checks: Notes on the model, which follow all others.
    """
    settings, notes = dict(found.settings), [*found.notes]
    provenance = replace(provenance, search=found.search, noisy_response=added.response)
    if added.share:
        problem = replace(problem, holdback=Holdback(added.share, *moves()))
        facts, clause = {**provenance.facts, **added.settings}, f", with holdback = {added.share:g}"
        provenance = replace(provenance, facts=facts, holdback_clause=clause)
        settings, notes = settings | added.settings, [*notes, added.note]
    fit = found.coef, found.subgradient, found.lam, found.lam_rule
    return Selection(*fit, *noise_level, (*notes, *checks), problem, provenance, settings)
