import numpy as np
import pytest

from bayes_posi.core.rays import Ray
from bayes_posi.events.rankings import Beyond, Largest

PLACES = np.linspace(0, 12, 241) + 0.0123


def _event(kind, y, rng):
    if kind == "largest":
        return Largest(y >= np.sort(y)[-rng.integers(1, len(y) + 1)])
    bars = rng.uniform(0.3, 2, len(y))
    return Beyond(np.sign(y) * (np.abs(y) > bars), bars, kind == "signed")


@pytest.mark.parametrize("kind", ["largest", "signed", "either side"])
@pytest.mark.parametrize("whole_numbers", [False, True], ids=["any line", "entries move together"])
def test_the_stretches_of_a_line_are_where_the_event_holds(kind, whole_numbers):
    rng, held, outside = np.random.default_rng(0), 0, 0
    for _ in range(400):
        y = rng.normal(size=rng.integers(1, 6))
        event, direction = _event(kind, y, rng), rng.normal(size=len(y))
        direction = direction.round() if whole_numbers else direction
        start = y - rng.choice([0, 3]) * direction + rng.choice([0, 0.5]) * rng.normal(size=len(y))
        intervals = Ray(iter(event.along(start, direction))).explore().intervals
        found = [any(near <= t <= far for near, far in intervals) for t in PLACES]
        expected = event.contains_each(start + np.outer(PLACES, direction))
        np.testing.assert_array_equal(found, expected)
        held, outside = held + expected.any(), outside + (expected.any() and not expected[0])
    assert held > 200
    assert outside > 20
