"""Saved results of older formats, each brought to the next.

Format 1 named its selector and method but did not describe them. Format 2 kept no degrees of
freedom for its regions and tests.
"""

import re
from typing import Any

from bayes_posi._support import literature as works
from bayes_posi._support.literature import Cited, cite
from bayes_posi.regression.linear_selection import TWO_VALUES
from bayes_posi.results import promises
from bayes_posi.results.samples import SAMPLE_KINDS, Groups

_LASSO = cite("the lasso", works.TIBSHIRANI_1996)
_PHRASES: dict[Any, Cited] = {
    **dict.fromkeys((None, "lasso", "cv_lasso"), _LASSO),
    "thresholded_lasso": cite("thresholding the lasso", works.TIBSHIRANI_1996),
    "sqrt_lasso": cite("the square-root lasso", works.BELLONI_2011),
    "elastic_net": cite("the elastic net", works.ZOU_HASTIE_2005),
    "stepwise": Cited("forward stepwise regression"),
    "lar": cite("least angle regression", works.EFRON_2004),
    "marginal_screening": Cited("marginal screening"),
    "select": Cited("a rule of our own"),
    **{
        name: cite(f"estimator augmentation {{}} in its {name} form", works.MIN_ZHOU_2024)
        for name in ("randomized", "calibrated", "conservative", "plug_in")
    },
    "posterior": Cited("the selection-adjusted posterior, sampled by NUTS"),
    "polyhedral": cite("truncated normal pivots", works.LEE_2016),
    "stable": cite("truncated normal pivots for stable targets", works.LIU_2018),
    "truncated_t": cite("the selective tests for unknown variance", works.TIAN_2018),
    "naive": Cited("least squares, with no allowance for the selection"),
    "simultaneous": cite("simultaneous inference over submodels", works.BERK_2013),
    "debiased": cite("the debiased lasso", works.ZHANG_ZHANG_2014, works.VAN_DE_GEER_2014),
    "ridge_projection": cite("bias-corrected ridge regression", works.BUHLMANN_2013),
    "multi_split": cite("random splits of the rows in halves", works.MEINSHAUSEN_2009),
    "lasso_bootstrap": cite("the residual bootstrap of the lasso", works.CHATTERJEE_LAHIRI_2011),
}
_ROBUST = cite("Standard errors allow for unequal variances {}.", works.DEZEURE_2017)
_RARE_SELECTIONS = (
    "An earlier form of calibrated made this result. It covered too seldom after a rare "
    "selection, such as under a high penalty. Run calibrated again."
)
_APPROXIMATE = ", so the coverage is approximate."
_NORMAL_TAILS = (
    "An earlier release made this result. With robust errors and few clusters or a rare feature, "
    "its p-values could be far too small. Run the analysis again."
)
_SMALL_SIGMA = (
    "An earlier release made this result. Its sigma could be too small if cross-validation kept "
    "many features, and its intervals too short. Run the analysis again."
)


def from_format_1(groups: Groups, facts: dict[str, Any]) -> dict[str, Any]:
    """The facts of format 2. No number changes, but a promise that was overstated is corrected."""
    method, settings, remarks = facts["method"], dict(facts["settings"]), facts["remarks"]
    selector, least_squares = (
        settings.setdefault("selector", "lasso"),
        settings.get("node_lam") == 0,
    )
    limits = [note.removesuffix(_APPROXIMATE) for note in remarks if note.endswith(_APPROXIMATE)]
    if any(note.startswith("The response takes only two values") for note in remarks):
        limits.append(TWO_VALUES)
    if selector == "cv_lasso" and facts["given"] != "nothing":
        limits.append(promises.SEARCHED)
    if limits and facts["guarantee"] == "exact":
        footer = re.sub(
            r"The (coverage is|tests are) exact for normal noise[^.]*\. ?", "", facts["footer"]
        )
        facts = facts | {"guarantee": "approximate", "footer": footer}
    if method == "simultaneous":
        settings["simultaneous"] = True
    if floor := _p_value_floor(groups, facts):
        settings["p_value_floor"] = floor

    exact = None
    if "selection" in groups:
        scale_free = selector == "sqrt_lasso"
        taken = promises.tuning_approximations(
            settings["lam_rule"], settings["sigma_source"], scale_free
        )
        taken += [promises.SIGMA_ESTIMATED] * (settings["sigma_source"] != "given")
        given = "signs" if scale_free or facts["given"] == "signs" else "active_set"
        exact = {"given": given, "notes": promises.as_notes(taken)}
    wording = {
        "model": Cited("a linear model" + " with an intercept" * settings.get("intercept", 0)),
        "selector": None if least_squares else _PHRASES[selector],
        "noise": _ROBUST if settings.get("robust") else None,
        "method": Cited("least squares") if least_squares else _PHRASES[method],
        "limits": limits,
    }
    remarks = remarks + [_RARE_SELECTIONS] * (method == "calibrated" and bool(facts["features"]))
    return facts | {"settings": settings, "remarks": remarks, "wording": wording, "exact": exact}


def _p_value_floor(groups: Groups, facts: dict[str, Any]) -> float | None:
    settings, about = facts["settings"], facts["sample"]
    if facts["method"] == "debiased":
        return 1 / (1 + settings["draws"]) if settings["simultaneous"] else None
    if about is None:
        return None
    sample = SAMPLE_KINDS[about["kind"]].restore(groups, about)
    return sample.deviations(groups["summary"]["estimate"]).least_p_value(facts["alpha"])


def from_format_2(groups: Groups, facts: dict[str, Any]) -> dict[str, Any]:
    """The facts of format 3. No number changes, and a note marks those since corrected."""
    settings, notes = facts["settings"], []
    if facts["features"] and facts["guarantee"] != "none":
        if settings.get("errors") == "robust" or settings.get("robust"):
            notes.append(_NORMAL_TAILS)
        elif settings.get("sigma_source") == "Reid's estimator":
            notes.append(_SMALL_SIGMA)
    return facts | {"freedom": None, "remarks": [*facts["remarks"], *notes]}
