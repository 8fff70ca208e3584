"""A few combinations of options in which every allowed pair of values occurs."""

from itertools import combinations, product

import numpy as np

_CANDIDATES = 30


def pairs_in(case):
    return {frozenset(pair) for pair in combinations(case.items(), 2)}


def pairwise_cover(options, forbidden, seed=0):
    """A greedy cover. Of equally good values it takes the first.

    `options` maps a name to its values. `forbidden` lists pairs, each a dict of two options.
    """
    rng, barred = np.random.default_rng(seed), {frozenset(pair.items()) for pair in forbidden}
    wanted = [
        frozenset(zip(names, values, strict=True))
        for names in combinations(options, 2)
        for values in product(*(options[name] for name in names))
    ]
    wanted, cases = [pair for pair in wanted if pair not in barred], []
    while wanted:
        left = set(wanted)
        tried = [
            _completed(dict(wanted[0]), options, left, barred, rng) for _ in range(_CANDIDATES)
        ]
        cases.append(max(tried, key=lambda case: len(pairs_in(case) & left)))
        wanted = [pair for pair in wanted if pair not in pairs_in(cases[-1])]
    return cases


def _completed(case, options, wanted, barred, rng):
    for name in rng.permutation([name for name in options if name not in case]).tolist():
        gains = {}
        for value in options[name]:
            new = {frozenset([(name, value), item]) for item in case.items()}
            if not new & barred:
                gains[value] = len(new & wanted)
        case[name] = max(gains, key=gains.get)
    return {name: case[name] for name in options}
