"""Saved results of format 2, which kept no degrees of freedom for their regions and tests."""

from typing import Any

from bayes_posi.results.samples import Groups

_NORMAL_TAILS = (
    "An earlier release made this result. With robust errors and few clusters or a rare feature, "
    "its p-values could be far too small. Run the analysis again."
)
_SMALL_SIGMA = (
    "An earlier release made this result. Its sigma could be too small if cross-validation kept "
    "many features, and its intervals too short. Run the analysis again."
)


def upgraded(groups: Groups, facts: dict[str, Any]) -> dict[str, Any]:
    """The facts of format 3. No number changes, and a note marks those since corrected."""
    settings, notes = facts["settings"], []
    if facts["features"] and facts["guarantee"] != "none":
        if settings.get("errors") == "robust" or settings.get("robust"):
            notes.append(_NORMAL_TAILS)
        elif settings.get("sigma_source") == "Reid's estimator":
            notes.append(_SMALL_SIGMA)
    return facts | {"freedom": None, "remarks": [*facts["remarks"], *notes]}
