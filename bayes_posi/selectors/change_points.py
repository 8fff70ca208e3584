"""Changes in the level or the slope of a series."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from bayes_posi._support import checks
from bayes_posi._support.errors import InputError
from bayes_posi._support.literature import Work, cite
from bayes_posi.conditionings.row_by_row import Part
from bayes_posi.core.holdback import noise_for
from bayes_posi.core.provenance import Provenance, Selector
from bayes_posi.core.selection import Selection
from bayes_posi.patterns.greedy_segmentation import BinarySegmentation, FusedLasso
from bayes_posi.patterns.optimal_segmentation import OptimalSegmentation
from bayes_posi.patterns.selection import Pattern, row_by_row_selection
from bayes_posi.patterns.series import Change, checked_series, contrasts
from bayes_posi.patterns.series_checks import Noise, fitted, in_units, noise_of, series_notes
from bayes_posi.patterns.trend_filtering import TrendFiltering
from bayes_posi.reports.plain_words import counted

_JEWELL_2022 = Work(
    "Jewell et al., 2022",
    "Jewell, S., Fearnhead, P. and Witten, D. (2022). Testing for a change in mean after "
    "changepoint detection. Journal of the Royal Statistical Society B 84, 1082-1104.",
)
_HYUN_2018 = Work(
    "Hyun et al., 2018",
    "Hyun, S., G'Sell, M. and Tibshirani, R. J. (2018). Exact post-selection inference for the "
    "generalized lasso path. Electronic Journal of Statistics 12, 1053-1097.",
)


class _Search(NamedTuple):
    """A penalty is in sigma to this `power`. The `usual` one for n points is in that unit."""

    title: str
    source: Work
    run: Callable[..., Any]
    power: int
    usual: Callable[[int], float]
    most_points: int = 10**6
    most_work: int = 15 * 10**6  # points times steps
    widest: float = np.inf  # points in one test


def _bic(n: int) -> float:
    return 2 * np.log(n)


# Pure noise gives the fused searches a change one time in twenty, at their usual penalties.
_SEARCHES = {
    ("optimal", 0): _Search(
        "optimal segmentation",
        _JEWELL_2022,
        OptimalSegmentation,
        2,
        _bic,
        most_work=2 * 10**6,
        widest=3000,
    ),
    ("binary", 0): _Search("binary segmentation", _JEWELL_2022, BinarySegmentation, 2, _bic),
    ("fused", 0): _Search("the fused lasso", _HYUN_2018, FusedLasso, 1, lambda n: 1.36 * n**0.5),
    ("fused", 1): _Search(
        "trend filtering", _HYUN_2018, TrendFiltering, 1, lambda n: 0.153 * n**1.5, 5000
    ),
}
_OPTIMAL = checks.Default("optimal")
_WIDEST_AUTO = 100
_MOST_STEPS = 150
_MEANINGS = (
    "the true mean after each change less that before it, {}",
    "the change in the true mean's slope, for one point, {}",
)
_CAPTION = "The series, and its fit between the changes that were found, which are dashed."


def change_points(
    y: Any,
    *,
    penalty: float | None = None,
    steps: int | None = None,
    search: str = _OPTIMAL,
    window: int | str | None = "auto",
    degree: int = 0,
    sigma: float | None = None,
    missing: str = "error",
    holdback: float = 0.0,
    seed: int = 0,
) -> Selection:
    """The changes in a series, ready for `polyhedral` to say which are real.

    Each row is a jump: the mean after a change less the mean before it. It is named for the last
    point before the change. `active_set` has the number of points before each, as ruptures does.

    Args:
        y: The values in order, equally spaced. A pandas Series keeps its dates.
        penalty: The cost of a change, in the RSS; it is ruptures' `pen` for the "l2" cost. By
            default it is 2 sigma^2 log n. For "fused" it is the lambda in RSS / 2 + lambda times
            the sum of the changes' sizes, by default at a level that noise seldom passes.
        steps: In place of a penalty, the number of changes.
        search: "optimal" for the best of all segmentations, "binary" to split one segment at a
            time, or "fused" for the fused lasso.
        window: How many points on each side a jump compares, given only that this change was
            found. "auto" is twice the root of n, up to 100; for slopes it is n^0.7. With None it
            compares the neighbouring segments, given all the changes.
        degree: 1 looks for changes of slope, by trend filtering.
        sigma: The noise standard deviation. By default it is estimated about the clear changes.
        missing: "drop" leaves out missing values.
        holdback: As for `lasso`, with its `seed`.

    Example:
        >>> import bayes_posi as bp
        >>> import numpy as np
        >>> y = np.repeat([0.0, 5.0], 50) + np.random.default_rng(0).standard_normal(100)
        >>> bp.change_points(y, steps=1).selected
        ['after point 50']
    """
    series = checked_series(y, missing)
    n, kind = len(series.values), _search_for(search, degree, len(series.values))
    window = _checked_window(window, n, degree)
    if steps is not None:
        if penalty is not None:
            raise InputError("Give penalty or steps, and not both.")
        if (steps := checks.count("steps", steps, 1)) > n - 1 - degree:
            raise InputError(f"steps={steps} is more changes than {n:,} points can have. Lower it.")
        if steps > (most := min(_MOST_STEPS, kind.most_work // n)):
            raise InputError(f"For this series, steps may be up to {most}. Give a penalty instead.")
    elif penalty is not None:
        penalty = checks.positive("penalty", penalty)
    if sigma is None:
        noise = noise_of(series.values, degree)
    else:
        noise = Noise(checks.positive("sigma", sigma), "given", None)
    seen, added = noise_for(series.values, partial(np.multiply, noise.sigma), holdback, seed)
    by_sigma = penalty is None and steps is None
    if by_sigma:
        penalty = float(kind.usual(n) * (noise.sigma**2 / (1 - added.share)) ** (kind.power / 2))
    found = kind.run(in_units(seen, noise.sigma), (penalty or 0.0) / noise.sigma**kind.power, steps)
    places, names = found.changes, [f"after {place}" for place in ["nothing", *series.places[:-1]]]
    span = f"over {window:,} points on each side" if window else "between the neighbouring changes"
    model = Pattern(
        names=names,
        active=np.array(places, dtype=int),
        noun="change",
        meaning=_MEANINGS[degree].format(span),
        labels=np.searchsorted(places, np.arange(n), side="right"),
        caption=_CAPTION,
        picture=(
            "series_plot",
            series.index,
            seen,
            fitted(seen, places, degree),
            places,
            degree,
            series.name,
        ),
        tally=f"{counted(len(places), 'change')} in {n:,} points",
        rows=n,
    )
    whole = None if window else frozenset(places)
    changes = [
        Change(place, *contrast, found, noise.sigma, whole)
        for place, contrast in zip(places, contrasts(places, n, window, degree), strict=True)
    ]
    if any(len(c.weights) > kind.widest for c in changes):
        raise InputError(
            f"A change may be tested on up to {kind.widest:,} points after this search. Give a "
            'smaller window, or use search="binary".'
        )
    rule = f"a penalty of {penalty:.4g}" if steps is None else f"{counted(steps, 'step')}"
    facts = {"search": kind.title, "penalty": penalty, "steps": steps, "window": window}
    provenance = Provenance(
        Selector(
            "change_points",
            kind.title.capitalize(),
            cite(f"{kind.title} {{}} with {rule}", kind.source),
        ),
        model,
        approximations=("the penalty was set from that estimate",) * (by_sigma and sigma is None),
        facts=facts | {"degree": degree, "changes": places},
    )
    notes = [*series.notes, *_on_the_changes(places, names, window, steps)]
    notes += series_notes(series.values, places, degree, noise.sigma, series.places)
    parts = [Part(np.atleast_2d(np.linalg.norm(c.weights)), c.line) for c in changes]
    real, noisy = (np.array([c.of(values) for c in changes]) for values in (series.values, seen))
    return row_by_row_selection(
        provenance, parts, (real, noisy), added, noise[:2], noise.freedom, notes
    )


def _search_for(search: Any, degree: Any, n: int) -> _Search:
    checks.choice("search", search, ("optimal", "binary", "fused"))
    if checks.count("degree", degree, 0) > 1:
        raise InputError(f"degree must be 0, for jumps, or 1, for changes of slope; got {degree}.")
    if not (kind := _SEARCHES.get(("fused" if degree and search is _OPTIMAL else search, degree))):
        raise InputError('degree=1 is for search="fused", which is then trend filtering. Use that.')
    if n > kind.most_points:
        raise InputError(
            f"The series has {n:,} points, and {kind.title} takes up to {kind.most_points:,}. "
            "Average it over blocks, or take it a stretch at a time."
        )
    return kind


def _checked_window(window: Any, n: int, degree: int) -> int | None:
    """It must not depend on the values, or that choice would be one more selection."""
    if isinstance(window, str):
        checks.choice("window, if not a number or None,", window, ("auto",))
        return round(n**0.7) if degree else min(round(2 * n**0.5), _WIDEST_AUTO)
    return None if window is None else checks.count("window", window, 1)


def _on_the_changes(
    places: list[int], names: list[str], window: int | None, steps: int | None
) -> list[str]:
    if not places:
        return ["No change was found. A lower penalty would find smaller ones, and more by chance."]
    notes = [f"The series has only {len(places)} changes to find."] * (len(places) < (steps or 0))
    close = np.diff(places) < (window or 0)
    if close.any():
        crowded = np.array(places)[np.r_[close, False] | np.r_[False, close]]
        notes.append(
            f"The window of {checks.listing((names[k] for k in crowded), 5)} holds another change, "
            "so its row mixes the two: a small p-value shows only that something changes within "
            f"{window:,} points. To tell them apart, use a smaller window, or None (--window none)."
        )
    return notes
