"""Simulation-based calibration of random intercepts, with and without the selection's factor.

python benchmarks/random_intercepts.py [SETS]

The parameters are drawn from the prior, and then data until a lasso selects the feature with a
plus sign. If the posterior is right, the rank of the true coefficient among its draws is uniform.
"""

import sys
from copy import copy

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from common import show, show_machine
from numpyro.infer import MCMC, NUTS
from scipy import stats

import bayes_posi as bp
from bayes_posi.core.selection import any_problem_of

GROUPS, SIZE, LAM = 40, 5, 0.16
PRIOR = dist.Normal(0.05, 0.15)
FACTORS = {"at the model's variances": (1.0, 1.0), "at a fixed one": (1.0, 0.0), "none": (0.0, 0.0)}
GROUP = np.repeat(np.arange(GROUPS), SIZE)


def model(
    x: jax.Array, y: jax.Array, law: bp.SelectiveLikelihood, adjusts: float, own: float
) -> None:
    coefficient = numpyro.sample("coefficient", PRIOR)
    spread, sigma = (
        numpyro.sample(k, dist.LogNormal(m, 0.3)) for k, m in (("spread", -0.7), ("sigma", 0.0))
    )
    level = numpyro.sample("level", dist.Normal())
    effects = spread * numpyro.sample("units", dist.Normal().expand([GROUPS]))
    numpyro.sample("y", dist.Normal(level + effects[GROUP] + coefficient * x, sigma), obs=y)
    law = copy(law)  # made outside, so that one compiled program serves every data set
    law.coefficients = coefficient[None]
    shared = jnp.sum(x.reshape(GROUPS, SIZE).sum(axis=1) ** 2) / (x @ x)
    law.sigma = jnp.where(own, jnp.sqrt(sigma**2 + shared * spread**2), law.sigma)
    numpyro.factor("selection", -adjusts * law.log_selection_probability())


def selected_data(x: np.ndarray, rng: np.random.Generator) -> tuple[float, np.ndarray]:
    coefficient, spread, sigma = rng.normal(PRIOR.loc, PRIOR.scale), *rng.lognormal([-0.7, 0], 0.3)
    y = rng.standard_normal() + coefficient * x + spread * rng.standard_normal(GROUPS)[GROUP]
    y += sigma * rng.standard_normal(len(x))
    # The score x'y is drawn again above its threshold, and the rest of y follows by regression.
    covariances = sigma**2 * x + spread**2 * np.bincount(GROUP, x)[GROUP]
    mean, error = coefficient * len(x), np.sqrt(x @ covariances)
    score = stats.truncnorm((LAM * len(x) - mean) / error, np.inf, mean, error).rvs(
        random_state=rng
    )
    return coefficient, y + (score - x @ y) * covariances / error**2


@jax.jit
def coefficient_draws(key: jax.Array, *data: object) -> jax.Array:
    mcmc = MCMC(NUTS(model), num_warmup=200, num_samples=396, thinning=4, progress_bar=False)
    mcmc.run(key, *data)
    return mcmc.get_samples()["coefficient"]


def calibrate(sets: int) -> None:
    rows = []
    for design, shared in {"varies within groups": 0.0, "varies between groups too": 1.0}.items():
        rng = np.random.default_rng(0)
        x = rng.standard_normal(len(GROUP)) + shared * rng.standard_normal(GROUPS)[GROUP]
        x, ranks = (x - x.mean()) / x.std(), {factor: [] for factor in FACTORS}
        for seed in range(sets):
            truth, y = selected_data(x, rng)
            fits = (bp.lasso(x[:, None], y, lam=LAM, **how) for how in ({}, {"cluster": GROUP}))
            plain, clustered = fits
            error = any_problem_of(clustered).standard_errors[0]
            law = bp.SelectiveLikelihood(plain, np.zeros(1), sigma=jnp.array(error * len(x) ** 0.5))
            for factor, found in ranks.items():
                draws = np.asarray(
                    coefficient_draws(jax.random.key(seed), x, y, law, *FACTORS[factor])
                )
                found.append((np.sum(draws < truth) + rng.random()) / 100)
        for factor, found in ranks.items():
            row = {"feature": design, "factor": factor, "mean rank": np.mean(found)}
            row["covered"] = np.mean(np.abs(np.array(found) - 0.5) < 0.475)
            rows.append(row | {"p of uniform": stats.kstest(found, "uniform").pvalue})
    show(f"Ranks over {sets} data sets", rows)


if __name__ == "__main__":
    numpyro.enable_x64()
    show_machine()
    calibrate(int(sys.argv[1]) if sys.argv[1:] else 200)
