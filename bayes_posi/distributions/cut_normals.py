"""Draws from round normal laws that are cut to any event, by rejection and slice sampling."""

from collections.abc import Callable

import numpy as np
from scipy import linalg, optimize

from bayes_posi._support.arrays import Bools, Floats
from bayes_posi.core.event import Event, Intersection, parts_of
from bayes_posi.core.polyhedra import inequalities_of

_PARALLEL = 1e-10
_MOST_SHRINKS = 40
_MOST_VALUES = 2**21  # in one array of points by constraints
_APART = 0.2  # the sine of the least angle between faces that give separate edges


class CutNormals:
    """The points t for which `origin + matrix @ t` is in the event, as t = 0 is.

    Attributes:
        costly: Whether any of the event is not a polyhedron, and must be tested at every point.
    """

    def __init__(self, event: Event, origin: Floats, matrix: Floats) -> None:
        self.size, self._origin, self._matrix = matrix.shape[1], origin, matrix
        inequalities = {part: inequalities_of(part) for part in parts_of(event)}
        others = [part for part, found in inequalities.items() if found is None]
        self.costly, self._others = bool(others), Intersection(*others)
        known = [(np.empty((0, len(origin))), np.empty(0)), *filter(None, inequalities.values())]
        normals = np.vstack([each @ matrix for each, _ in known])
        bounds = np.concatenate([bound - each @ origin for each, bound in known])
        meets = (np.abs(normals) > _PARALLEL * linalg.norm(matrix, axis=0)).any(axis=1)
        lengths = linalg.norm(normals[meets], axis=1)
        self._normals = normals[meets] / lengths[:, None]
        self._bounds = np.maximum(bounds[meets] / lengths, 1e-12)

    def contains(self, points: Floats) -> Bools:
        inside = np.zeros(len(points), dtype=bool)
        for rows in self._blocks(len(points)):
            inside[rows] = (points[rows] @ self._normals.T <= self._bounds).all(axis=1)
        inside[inside] = self._others_hold(points[inside])
        return inside

    def nearest_faces(self) -> tuple[Floats, Floats]:
        """Independent inward normals of the nearest faces, and their distances from 0."""
        normals, distances = self._frame(np.zeros(self.size))
        return -normals, distances

    def draw(self, means: Floats, scales: Floats, rng: np.random.Generator) -> Floats:
        """One draw for each row of `means`. It is exact wherever rejection sampling succeeds."""
        points, waiting = np.zeros_like(means), np.arange(len(means))
        for _ in range(8 if self.costly else 32):
            tried = means[waiting] + scales[waiting, None] * rng.standard_normal(
                (len(waiting), self.size)
            )
            kept = self.contains(tried)
            points[waiting[kept]], waiting = tried[kept], waiting[~kept]
        if len(waiting):
            sweeps = 16 if self.costly else 40
            points[waiting] = self.run(means[waiting], scales[waiting], None, sweeps, rng)[-1]
        return points

    def run(
        self,
        means: Floats,
        scales: Floats,
        starts: Floats | None,
        sweeps: int,
        rng: np.random.Generator,
        tick: Callable[[], object] = lambda: None,
    ) -> Floats:
        """One chain for each row of `means`: its point after each sweep.

        A mean far outside presses its draws against the nearest faces, so every other sweep moves
        along their edges. The rest take random directions, half of them shaped like `starts`.
        """
        count, size = means.shape
        nearest = np.array([self._nearest(mean) for mean in means])
        edges = np.stack([self._edges(point) for point in nearest], axis=1)
        shape = np.eye(size) if starts is None else linalg.qr(starts, mode="economic")[1]
        points = nearest * self.contains(nearest)[:, None] if starts is None else starts.copy()
        path = np.empty((sweeps, count, size))
        for sweep in range(sweeps):
            directions = edges
            if sweep % 2 or not len(self._bounds):
                directions = rng.standard_normal(edges.shape)
                shaped = rng.random((size, count, 1)) < 0.5
                directions = np.where(shaped, directions @ shape, directions)
                directions /= linalg.norm(directions, axis=2, keepdims=True)
            for rows in self._blocks(count):
                for direction in directions[:, rows]:
                    self._slide(points[rows], means[rows], scales[rows], direction, rng)
            path[sweep] = points
            tick()
        return path

    def _slide(
        self,
        points: Floats,
        means: Floats,
        scales: Floats,
        directions: Floats,
        rng: np.random.Generator,
    ) -> None:
        """Slice sampling. The first bracket is the normal's whole slice, so it can cross gaps."""
        centre = np.sum((means - points) * directions, axis=1)
        half = np.sqrt(centre**2 + 2 * scales**2 * rng.standard_exponential(len(points)))
        rates = directions @ self._normals.T
        rates /= np.maximum(self._bounds - points @ self._normals.T, 1e-100)
        high = np.minimum(centre + half, 1 / rates.max(axis=1, initial=1e-100))
        low = np.maximum(centre - half, 1 / rates.min(axis=1, initial=-1e-100))
        waiting = np.arange(len(points))
        for _ in range(_MOST_SHRINKS):
            steps = low + (high - low) * rng.random(len(waiting))
            tried = points[waiting] + steps[:, None] * directions[waiting]
            kept = self._others_hold(tried)
            points[waiting[kept]] = tried[kept]
            low, high = np.where(steps < 0, [steps, high], [low, steps])[:, ~kept]
            if not len(waiting := waiting[~kept]):
                return

    def _others_hold(self, points: Floats) -> Bools:
        holds = np.ones(len(points), dtype=bool)
        if self.costly:
            for rows in self._blocks(len(points)):
                responses = self._origin + points[rows] @ self._matrix.T
                holds[rows] = self._others.contains_each(responses)
        return holds

    def _nearest(self, mean: Floats) -> Floats:
        """Nearly the point of the polyhedron that is nearest to `mean`, by its dual problem."""
        excess = self._normals @ mean - self._bounds
        if excess.max(initial=0.0) <= 0:
            return mean
        goal, unit = np.eye(self.size + 1)[-1], excess.max()
        columns = np.vstack([-self._normals.T, excess / unit])
        residual = columns @ optimize.nnls(columns, goal)[0] - goal
        point = mean - unit * residual[:-1] / min(residual[-1], -1e-12)
        return 0.999 * point / max((self._normals @ point / self._bounds).max(), 1.0)

    def _edges(self, point: Floats) -> Floats:
        """Unit rows, each of which runs along all but one of the faces nearest to `point`."""
        edges = np.linalg.inv(self._frame(point)[0]).T
        return edges / np.linalg.norm(edges, axis=1, keepdims=True)

    def _frame(self, point: Floats) -> tuple[Floats, Floats]:
        """A basis of the nearest faces' normals, completed with axes; and the faces' distances."""
        distances = self._bounds - self._normals @ point
        order = np.argsort(distances)[: 20 * self.size]
        normals = np.vstack([self._normals[order], np.eye(self.size)])
        left, chosen = normals.copy(), []
        for _ in range(self.size):
            lengths = np.sqrt(np.einsum("ij,ij->i", left, left))
            chosen.append(np.argmax(lengths >= min(_APART, lengths.max())))
            unit = left[chosen[-1]] / lengths[chosen[-1]]
            left -= np.outer(left @ unit, unit)
        return normals[chosen], np.r_[distances[order], np.full(self.size, np.inf)][chosen]

    def _blocks(self, count: int) -> list[slice]:
        length = max(1, _MOST_VALUES // max(len(self._bounds), len(self._origin)))
        return [slice(start, start + length) for start in range(0, count, length)]
