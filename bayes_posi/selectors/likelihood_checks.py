"""The checks of a selected model that has a likelihood."""

from bayes_posi.checks import listing
from bayes_posi.core.problem import Problem
from bayes_posi.selectors.likelihood_model import LikelihoodModel
from bayes_posi.solvers.maximum_likelihood import Maximum

_FEWEST_EVENTS_EACH = 5
_LARGEST_ERROR = 1.5  # of a log ratio: the ends of even a naive interval are 350 times apart
_ROBUST = 'Use errors="robust" (--errors robust).'


def unmet_assumptions(model: LikelihoodModel, point: Maximum) -> dict[str, str]:
    """What weakens the guarantee, each as a clause and as a note with its mend."""
    regression, size, found = model.regression, len(model.active), {}
    likelihood = regression.likelihood
    if regression.events < _FEWEST_EVENTS_EACH * size:
        found[f"there are few {likelihood.words.events} for each coefficient"] = (
            f"{regression.events:g} {likelihood.words.events} are few for {size} coefficient(s): "
            "the estimates may be too large, and far from normal. Raise lam, or see what "
            "bayes_posi.check_coverage finds."
        )
    if model.design.robust or not size:
        return found
    if misfit := likelihood.misfit(model.columns @ point.coef, len(point.coef)):
        found["the model's variance does not fit the data"] = f"{misfit} {_ROBUST}"
    if (likelihood.weights % 1).any():
        found["the weights are taken to count rows"] = (
            "A row of weight w is taken as w rows, but these weights are not whole numbers. If "
            f"they are sampling weights, the intervals are wrong. {_ROBUST}"
        )
    return found


def model_fit_notes(model: LikelihoodModel, problem: Problem) -> list[str]:
    errors = zip(model.increments.items(), problem.standard_errors, strict=True)
    if names := [name for (name, step), error in errors if step * error > _LARGEST_ERROR]:
        return [
            f"The data say almost nothing about {listing(names)}, so the interval is huge. Too few "
            "events go with it, or the selected features nearly separate the data, or are nearly "
            "collinear. Raise lam, or merge a rare level with another."
        ]
    return []
