"""A table of intervals for the selected features, made into a `Result`."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayes_posi.errors import ConvergenceWarning, outside_the_package
from bayes_posi.results.result import Result
from bayes_posi.results.samples import Sample
from bayes_posi.selection.selection import Selection, headline

PROJECTION = "the coefficients of the mean of y, projected on the selected features"
CONDITIONS = {"active_set": " given the active set", "signs": " given the active set and its signs"}


def assemble(
    selection: Selection,
    table: pd.DataFrame,
    settings: dict[str, Any],
    *,
    method: str,
    title: str,
    caveat: str,
    alpha: float,
    given: str,
    guarantee: str,
    target: str = PROJECTION,
    sample: Sample | None = None,
    work: str = "",
    problems: Sequence[str] = (),
    notes: Sequence[str] = (),
) -> Result:
    """It also warns of each of the `problems`. `work` says in a few words what was sampled."""
    for problem in problems:
        warnings.warn(problem, ConvergenceWarning, stacklevel=outside_the_package())
    root = selection._event.covariance_root
    facts = ("lam", "lam_rule", "sigma", "sigma_source")
    footer = [caveat, f"{work}, {'NOT ' * bool(problems)}converged."] if work else [caveat]
    return Result(
        method=method,
        alpha=alpha,
        given=given,
        target=target,
        guarantee=guarantee,
        settings={fact: getattr(selection, fact) for fact in facts} | settings,
        _problems=tuple(problems),
        _remarks=(*selection.notes, *notes),
        _heading=(
            f"{title}: {100 * (1 - alpha):g}% intervals{CONDITIONS.get(given, '')}.\n"
            f"{headline(selection)}"
        ),
        _footer="\n".join(footer),
        _table=table.astype(float).set_axis(pd.Index(selection.selected, name="feature")),
        _naive=np.array([selection.estimate, selection.sigma * np.linalg.norm(root, axis=1)]),
        _sample=sample,
    )
