"""The randomization in the open: as a NumPyro model, and as draws of the response y*."""

import warnings
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
import numpyro

from bayes_posi._support import checks
from bayes_posi._support.errors import ConvergenceWarning, InputError
from bayes_posi.core.event import GIVEN
from bayes_posi.core.selection import Selection, problem_of, provenance_of, statistic_of
from bayes_posi.kernels.augmented_law import AugmentedEstimator
from bayes_posi.models.lasso_conditions import lasso_of
from bayes_posi.models.selected_model import regression_of
from bayes_posi.results.samples import PlugInSample
from bayes_posi.sampling.arviz_bridge import inference_data
from bayes_posi.sampling.conditional import Run, sample_estimates
from bayes_posi.sampling.plan import Options, Plan, make_plan, refuse_too_many
from bayes_posi.sampling.plug_ins import PlugInMeans, draw_means, mean_law
from bayes_posi.sampling.verdict import chain_problems


def randomization_model(
    selection: Selection,
    *,
    alpha: float = 0.05,
    given: str = "active_set",
    mean_set: Any = "selected",
) -> Callable[[], None]:
    """Min and Zhou's Algorithm 1 as a NumPyro model. The arguments are those of `randomized`.

    Its sample sites are "plug_in_mean" and "theta", and it records "nu_star" and "y_star". It is a
    cut model: run `AugmentedMH(model, cut=["plug_in_mean"])`, or `AugmentedNUTS`, with one chain
    for each plug-in mean that you want.
    """
    event = lasso_of(selection)
    event.design.require_rows("A draw of the response")
    checks.choice("given", given, GIVEN)
    means = mean_law(selection, mean_set, checks.error_rate(alpha))

    def model() -> None:
        mean = numpyro.sample("plug_in_mean", means.to_event())
        if mean.shape[-1] == len(event.active):
            mean = event.design.response_mean + mean @ (event.basis @ event.triangle).T
        law = AugmentedEstimator(selection, mean, given=given)
        theta = numpyro.sample("theta", law)
        numpyro.deterministic("nu_star", law.to_estimate(theta))
        numpyro.deterministic("y_star", law.to_response(theta, numpyro.prng_key()))

    return model


def predictive(
    selection: Selection,
    statistic: Callable[[np.ndarray], Any] | None = None,
    *,
    alpha: float = 0.05,
    given: str = "active_set",
    sampler: str = "auto",
    mean_set: Any = "selected",
    plugins: int = 256,
    draws: int = 8,
    warmup: int | None = None,
    seed: int = 0,
    progress: bool = False,
) -> Any:
    """Draws of y* from the posterior predictive law given the selection, as ArviZ data.

    `posterior_predictive` and `observed_data` hold `y`, `estimate` and `statistic`; the first also
    has its `y` under the name `y_star`. `posterior` holds `plug_in_mean`, `nu_star`, `plug_in`, and
    for a lasso `theta`. The other arguments are those of `randomized`; for a lasso, "auto" here
    means "mh".

    In another family, or with robust errors, only the estimate is drawn given the selection. Each
    y* then comes from the selected model with those coefficients. Cox's also has an `event`.

    Args:
        statistic: Any function of one response, which returns a number or an array.

    Warns:
        ConvergenceWarning: If the draws cannot be trusted.
    """
    options = Options(alpha, given, sampler, mean_set, plugins, draws, warmup, seed, progress)
    model, fitted = regression_of(selection), provenance_of(selection).fitted
    model.design.require_rows("A draw of the response")
    assert fitted is not None
    moves_y = statistic_of(selection).factor is None  # the samplers' own statistic is the response
    plan = make_plan(selection, options, needs_exact=moves_y)
    if not selection.selected:
        raise InputError("Nothing was selected, so there is nothing to sample. Lower lam.")
    if statistic is not None and not callable(statistic):
        raise InputError(f"statistic must be a function of a response; got {statistic!r}.")
    refuse_too_many(plan, sum(model.design.matrix.shape))
    observed = {name: part.copy() for name, part in fitted.outcome.items()}
    observed["estimate"] = selection.estimate
    if statistic is not None:
        observed["statistic"] = np.asarray(statistic(observed["y"].copy()))
    rng = np.random.default_rng(plan.seed)
    means = draw_means(selection, mean_set, plan.alpha, plan.plugins, rng)
    run = sample_estimates(selection, means, plan, rng, keep_theta=moves_y)
    for problem in chain_problems(run, plan, selection.selected):
        warnings.warn(problem, ConvergenceWarning, stacklevel=2)

    sample = PlugInSample(run.draws, plan.alpha, None)
    groups = sample.groups() | {"observed_data": observed}
    estimates = groups["posterior"]["nu_star"]
    if moves_y:
        drawn = {"y": _responses(selection, means, plan, run, sample, groups["posterior"], rng)}
    else:
        rows = estimates.reshape(-1, estimates.shape[2])
        drawn = fitted.replicates(rows, np.ones(len(rows)), rng)
        drawn = {name: part.reshape(*estimates.shape[:2], -1) for name, part in drawn.items()}
    # ArviZ pairs a prediction with the observation of the same name.
    groups["posterior_predictive"] = drawn = {"y_star": drawn["y"], **drawn, "estimate": estimates}
    if statistic is not None:
        drawn["statistic"] = np.array([[statistic(y.copy()) for y in c] for c in drawn["y_star"]])
    components = [selection.feature_names[j] for j in (*model.active, *model.inactive)]
    return inference_data(groups, {"feature": selection.selected, "component": components})


def _responses(
    selection: Selection,
    means: PlugInMeans,
    plan: Plan,
    run: Run,
    sample: PlugInSample,
    posterior: dict[str, np.ndarray],
    rng: np.random.Generator,
) -> np.ndarray:
    """Those that the chains reached. What they were made from is added to `posterior`."""
    design, whole = (
        regression_of(selection).design,
        means.whole(problem_of(selection))[:, None, None],
    )
    posterior["plug_in_mean"] = sample.by_chain(design.restored(whole))
    responses = np.moveaxis(run.theta, 0, -1)
    if plan.sampler != "auto":
        posterior["theta"] = sample.by_chain(responses)
        with jax.enable_x64(True):
            law = AugmentedEstimator(selection, whole, given=plan.given)
            key = jax.random.key(rng.integers(2**32))
            responses = np.asarray(law.to_response(jax.device_put(responses), key))
    return sample.by_chain(design.restored(responses))
