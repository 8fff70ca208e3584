"""Survival times like the observed ones, for checks of Cox's model."""

import numpy as np

from bayes_posi._support.arrays import Floats


def drawn_times(
    time: Floats,
    event: Floats,
    entry: Floats,
    jumps: Floats,
    needed: Floats,
    rng: np.random.Generator,
) -> Floats:
    """Times and events of one stratum, when each row lasts for the `needed` baseline hazard.

    A censored row keeps its time of censoring. Any other draws a later one from Kaplan and Meier's
    estimate of their law, or else lasts to the end (Davison and Hinkley, 1997, section 7.3).
    """
    order = np.lexsort((1 - event, time))
    times, at_risk = (
        time[order],
        np.searchsorted(np.sort(entry), time[order]) - np.arange(len(time)),
    )

    def reached(steps: Floats, start: Floats, more: Floats) -> Floats:
        totals = np.append(0.0, steps.cumsum())
        goal = totals[np.searchsorted(times, start, "right")] + np.maximum(more, 1e-12)
        return np.append(times, np.inf)[np.searchsorted(totals[1:], goal)]

    due = reached(jumps[order], entry, needed)
    censoring = -np.log1p(-((1 - event[order]) / at_risk).clip(max=1 - 1e-12))
    later = reached(censoring, np.nextafter(time, -np.inf), rng.standard_exponential(needed.shape))
    lost = np.where(event > 0, np.minimum(later, times[-1]), time)
    return np.array([np.minimum(due, lost), due <= lost])
