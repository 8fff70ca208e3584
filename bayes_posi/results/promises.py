"""What a result can promise: its method's guarantee, less the approximations that were made."""

from collections.abc import Sequence

from bayes_posi.core.selection import Selection, any_problem_of, provenance_of
from bayes_posi.reports.vocabulary import BY_NOUN

TUNED_RULES = ("cv1se", "cvmin", "information criterion")

LAM_TUNED = "lam was chosen with y and is treated as fixed"
SIGMA_ESTIMATED = "sigma was estimated"
SEARCHED = "the event's boundaries were found by a search that can step over a short stretch"


def approximations(selection: Selection, needs_sigma: bool = True) -> list[str]:
    """Each way in which a theorem about inference given this selection does not quite apply."""
    problem, provenance = any_problem_of(selection), provenance_of(selection)
    scale_free = provenance.selector.scale_free
    taken = tuning_approximations(selection.lam_rule, selection.sigma_source, scale_free)
    taken = [text.replace("with y", BY_NOUN[provenance.model.noun].tuned_on) for text in taken]
    taken += [SIGMA_ESTIMATED] * (needs_sigma and _rests_on_estimate(selection))
    return taken + [SEARCHED] * problem.conditioning.searched + list(provenance.approximations)


def noise_approximations(selection: Selection) -> list[str]:
    """The approximations that remain for a method which holds after any selection."""
    taken = [SIGMA_ESTIMATED] * _rests_on_estimate(selection)
    return taken + list(provenance_of(selection).approximations)


def _rests_on_estimate(selection: Selection) -> bool:
    return selection.sigma_source != "given" and not any_problem_of(selection).statistic.nearly


def tuning_approximations(lam_rule: str, sigma_source: str, scale_free: bool) -> list[str]:
    by_sigma = lam_rule == "theory" and not scale_free and sigma_source != "given"
    return [LAM_TUNED] * (by_sigma or lam_rule in TUNED_RULES)


def as_notes(taken: Sequence[str]) -> tuple[str, ...]:
    return (f"{', and '.join(taken)}, so the coverage is approximate.",) * bool(taken)


def promised(claim: str, taken: Sequence[str], nearly_normal: bool = False) -> str:
    """What is left of the method's `claim`, once these approximations are `taken`."""
    if claim not in ("exact", "asymptotic"):
        return claim
    return "approximate" if taken else "asymptotic" if nearly_normal else claim
