"""Residuals with the law of the observed one, given the selection and the residual's length."""

import numpy as np

from bayes_posi._support.arrays import Floats
from bayes_posi._support.progress import progress_bar
from bayes_posi.core.selection import Selection
from bayes_posi.models.lasso_conditions import lasso_of
from bayes_posi.pivots.circles import half_angle_tangents


def exchangeable_residuals(
    selection: Selection, draws: int, steps: int, rng: np.random.Generator, progress: bool
) -> Floats:
    """Rows of unit residuals, the observed one first.

    In the selected model the residual's direction is uniform on a sphere, within the constraints
    that keep the other features out. One chain runs from the data to a hub, and the others from the
    hub (Besag and Clifford, 1989). The rows are then exchangeable, however well the chains mix.
    """
    event = lasso_of(selection, or_positive=True)
    design, residual = event.design, event.residual
    design.require_rows("A test of the residuals")
    length = np.linalg.norm(residual)
    offset = event.sign_loadings @ selection.signs
    normals = length * (design.X[:, event.inactive] / event.all_penalties[event.inactive])
    normals -= event.basis @ (event.basis.T @ normals)
    reachable = np.linalg.norm(normals, axis=0) + np.abs(offset) > 1
    normals, offset = normals[:, reachable], offset[reachable]

    def tangents(points: Floats) -> Floats:
        noise = rng.standard_normal(points.shape)
        noise -= design.intercept * noise.mean(axis=1, keepdims=True)
        noise -= noise @ event.basis @ event.basis.T
        noise -= points * np.sum(noise * points, axis=1, keepdims=True)
        return noise / np.linalg.norm(noise, axis=1, keepdims=True)

    def run(points: Floats, show: bool) -> Floats:
        """Each step is uniform on the free arc of a random great circle."""
        values = points @ normals
        with progress_bar("Sampling residuals", steps, show) as bar:
            for _ in range(steps):
                heading = tangents(points)
                speeds = heading @ normals
                turn = rng.uniform(*_free_arc(values, speeds, offset, event.sides))[:, None]
                points = points * np.cos(turn) + heading * np.sin(turn)
                values = values * np.cos(turn) + speeds * np.sin(turn)
                bar.update()
        return points

    observed = residual[None] / length
    return np.vstack([observed, run(np.repeat(run(observed, False), draws, axis=0), progress)])


def _free_arc(
    values: Floats, speeds: Floats, offset: Floats, sides: tuple[int, ...]
) -> tuple[Floats, Floats]:
    """The angles each way at which values cos a + speeds sin a + offset first reaches a side."""
    greatest, least = np.full(len(values), -np.inf), np.full(len(values), np.inf)
    for side in sides:
        slack = np.maximum(1 - side * (values + offset), 1e-300)
        with np.errstate(divide="ignore", over="ignore"):
            # The cotangent of half the angle falls steadily, once round the circle.
            cotangents = 1 / half_angle_tangents(slack, -side * values, -side * speeds)
        greatest = np.fmax(greatest, np.fmax.reduce(cotangents, (0, 2), initial=-np.inf))
        least = np.fmin(least, np.fmin.reduce(cotangents, (0, 2), initial=np.inf))
    backward = np.where(np.isposinf(least), 0.0, -2 * np.arctan2(1, -least))
    return backward, 2 * np.arctan2(1, greatest)
