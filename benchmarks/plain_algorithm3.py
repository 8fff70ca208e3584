"""The baseline: Min and Zhou's Algorithm 3 in plain NumPy, line by line, for one chain.

The matrices of their (3.11) and (3.12) are computed once. Each proposal evaluates the density.
"""

import numpy as np

import bayes_posi as bp


def plain_algorithm3(
    X: np.ndarray, y: np.ndarray, selection: bp.Selection, sweeps: int, seed: int
) -> np.ndarray:
    """Draws of the estimate, for the least-squares plug-in mean. X is wide, and not centred."""
    rng = np.random.default_rng(seed)
    n, p = X.shape
    lam, sigma, active = selection.lam, selection.sigma, selection.active_set
    inactive = np.setdiff1d(range(p), active)
    free, dependent = inactive[: n - len(active)], inactive[n - len(active) :]
    _, values, rows = np.linalg.svd(X)
    row_space, null_space = rows[:n].T, rows[n:].T
    solve_dependent = -np.linalg.inv(null_space[dependent].T)
    from_signs = solve_dependent @ null_space[active].T
    from_free = solve_dependent @ null_space[free].T
    gram = X.T @ X[:, active] / n
    mean_score = gram @ np.linalg.lstsq(X[:, active], y)[0]
    shrinkage = lam * np.linalg.inv(gram[active])
    step_sizes = 2.4 * sigma / np.linalg.norm(X[:, active], axis=0)

    def log_density(coef: np.ndarray, free_part: np.ndarray) -> float:
        subgradient = np.empty(p)
        subgradient[active], subgradient[free] = np.sign(coef), free_part
        subgradient[dependent] = from_signs @ np.sign(coef) + from_free @ free_part
        if np.abs(subgradient).max() > 1:
            return -np.inf
        score = row_space.T @ (gram @ coef + lam * subgradient - mean_score)
        return -0.5 * np.sum((n * score / (sigma * values)) ** 2)

    coef, free_part = selection.coef[active], selection.subgradient[free]
    current = log_density(coef, free_part)
    draws = np.empty((sweeps, len(active)))
    for sweep in range(sweeps):
        for i in range(len(coef)):
            proposal = coef.copy()
            proposal[i] += step_sizes[i] * rng.standard_normal()
            proposed = log_density(proposal, free_part)
            if np.log(rng.random()) < proposed - current:
                coef, current = proposal, proposed
        for k in range(len(free_part)):
            slope = from_free[:, k]
            rest = from_signs @ np.sign(coef) + from_free @ free_part - slope * free_part[k]
            lower = max(-1, ((-np.sign(slope) - rest) / slope).max())
            upper = min(1, ((np.sign(slope) - rest) / slope).min())
            proposal = free_part.copy()
            proposal[k] = lower + (upper - lower) * rng.random()
            proposed = log_density(coef, proposal)
            if np.log(rng.random()) < proposed - current:
                free_part, current = proposal, proposed
        draws[sweep] = coef + shrinkage @ np.sign(coef)
    return draws
