"""What a level's coefficient is measured from, once other levels are out of the model."""

from collections.abc import Iterable

from bayes_posi._support.checks import listing
from bayes_posi.design.columns import Category

_MOST_NAMED = 50


def pooled_baseline_notes(categories: Iterable[Category], selected: Iterable[int]) -> list[str]:
    """One for each category that has some of its columns, but not all, among those `selected`."""
    chosen, notes = {int(j) for j in selected}, []
    for name, baseline, positions, levels in categories:
        out = [level for j, level in zip(positions, levels, strict=True) if j not in chosen]
        if 0 < len(out) < len(levels):
            notes.append(
                f"The selected levels of {name!r} are compared with "
                f"{listing([baseline, *out], _MOST_NAMED)} pooled, not with {baseline!r} alone. To "
                f"compare each level with {baseline!r}, select them together with "
                "group_lasso (--select group_lasso), or keep them all in the model with "
                f"penalty_weights={{{name!r}: 0}} (--unpenalized)."
            )
    return notes
