"""Runs blocks of chains on all cores, for longer and longer until they agree."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import jax
import numpy as np
from tqdm import tqdm

from bayes_posi._support.arrays import Bools, Floats, Ints
from bayes_posi._support.progress import progress_bar
from bayes_posi._support.threads import usable_cores
from bayes_posi.sampling.agreement import disagreeing, remembering, still_crossing
from bayes_posi.sampling.draws import STARTS, Draws
from bayes_posi.sampling.plug_ins import PlugInMeans


class Reading(NamedTuple):
    """A block's current draws, with chains along the last axis."""

    estimates: Floats
    flipped: Bools
    accept_prob: Floats
    theta: Floats  # it has no rows unless it was asked for
    crossings: Ints  # since the start
    divergences: Ints


class Request(NamedTuple):
    """What a sampler is wanted for. It need not draw more than the estimate, unless asked to."""

    given: str
    means: PlugInMeans
    chains: int
    keep_responses: bool
    rng: np.random.Generator


class Sampler(Protocol):
    """A kernel bound to a selection, working on blocks of `block_size` chains."""

    name: str
    block_size: int
    warmup: int
    thinning: int = 1
    sweeps_per_call: int
    most_doublings: int = 3
    weight_error: float | None = None
    wary: bool = False  # whether its steps may be so small that stricter checks are due
    slow_signs: bool = False  # whether both starts may keep the observed signs past the warm-up

    def start(self, rows: Ints, dispersed: Bools, rng: np.random.Generator) -> Any:
        """One chain for each of these rows of the sampler's plug-in means."""

    def advance(self, block: Any, sweeps: int, tune: bool, rng: np.random.Generator) -> Any: ...

    def read(self, block: Any) -> Reading: ...


def random_words(rng: np.random.Generator) -> np.ndarray:
    """The data of a JAX key."""
    return rng.integers(2**32, size=2, dtype=np.uint32)


@dataclass
class _Block:
    sampler: Sampler
    rows: Ints
    rng: np.random.Generator
    state: Any = None
    halfway: Any = None  # the reading in the middle of the last warm-up
    cancelled: bool = False

    def run(self, warmup: int, length: int, thinning: int, bar: tqdm) -> Reading:
        with jax.enable_x64(True):  # the setting is local to a thread
            if self.state is None:
                dispersed = np.arange(len(self.rows)) % 2 == 1
                self.state = self.sampler.start(self.rows, dispersed, self.rng)
            if self.sampler.slow_signs or self.sampler.wary:
                self.halfway = self._advance(warmup // 2, True, bar)
                warmup -= warmup // 2
            readings = [self._advance(warmup, True, bar)]
            readings += [self._advance(thinning, False, bar) for _ in range(length)]
        *values, crossings, divergences = (
            np.stack(series, axis=-1) for series in zip(*readings, strict=True)
        )
        kept = [series[..., 1:] for series in values]
        return Reading._make([*kept, np.diff(crossings), np.diff(divergences)])

    def _advance(self, sweeps: int, tune: bool, bar: tqdm) -> Reading:
        while sweeps and not self.cancelled:
            now = min(sweeps, self.sampler.sweeps_per_call)
            self.state = jax.block_until_ready(
                self.sampler.advance(self.state, now, tune, self.rng)
            )
            bar.update(now)
            sweeps -= now
        return self.sampler.read(self.state)


def run_chains(
    sampler: Sampler,
    plug_ins: Floats,
    repeats: int,
    draws: int,
    warmup: int | None,
    rng: np.random.Generator,
    progress: bool,
) -> tuple[Draws, Bools, Floats]:
    """`repeats` times `draws` draws for each plug-in mean, the unsettled features, and theta.

    With `warmup` None the run doubles until the chains agree, up to the sampler's limit. Each
    block has its own random stream, so the answer does not depend on the number of cores.
    """
    means, units = plug_ins.shape[1], plug_ins.shape[1] * repeats
    chains, length = len(STARTS) * units, -(-draws // len(STARTS))
    count = -(-chains // sampler.block_size)
    rows = np.arange(count * sampler.block_size) // len(STARTS) % means
    blocks = [
        _Block(sampler, block_rows, block_rng)
        for block_rows, block_rng in zip(np.split(rows, count), rng.spawn(count), strict=True)
    ]
    doublings = sampler.most_doublings if warmup is None else 0
    sweeps, done, thinning = sampler.warmup if warmup is None else warmup, 0, sampler.thinning
    for doubling in range(doublings + 1):
        label = "Sampling longer" if doubling else "Sampling"
        with progress_bar(label, count * (sweeps + length * thinning), progress) as bar:
            readings = _run_blocks(blocks, sweeps, length, thinning, bar)
        joined = (_by_unit(parts, units) for parts in zip(*readings, strict=True))
        estimates, flipped, accepted, theta, crossings, diverged = joined
        done += sweeps
        found = Draws(estimates, flipped, plug_ins, accepted, crossings, diverged, done, thinning)
        unsettled = disagreeing(estimates)
        if sampler.wary:
            unsettled |= disagreeing(estimates - np.tile(plug_ins, repeats)[..., None, None])
            unsettled |= remembering(_halfway(blocks, "estimates", units), estimates[..., -1])
        spacing = 2 if unsettled.any() else 1  # if only the signs lag, the draws were apart enough
        if sampler.slow_signs:
            unsettled |= still_crossing(_halfway(blocks, "flipped", units), flipped[..., -1])
        if not unsettled.any():
            break
        done += length * thinning
        sweeps, thinning = max(2 * found.warmup - done, done // 2), spacing * thinning
    return found, unsettled, theta


def _run_blocks(
    blocks: list[_Block], warmup: int, length: int, thinning: int, bar: tqdm
) -> list[Reading]:
    with ThreadPoolExecutor(usable_cores()) as pool:
        try:
            return list(pool.map(lambda block: block.run(warmup, length, thinning, bar), blocks))
        except BaseException:  # an interrupt must not wait for the running blocks to finish
            for block in blocks:
                block.cancelled = True
            raise


def _halfway(blocks: list[_Block], name: str, units: int) -> np.ndarray:
    parts = tuple(getattr(block.halfway, name)[..., None] for block in blocks)
    return _by_unit(parts, units)[..., 0]


def _by_unit(parts: tuple[np.ndarray, ...], units: int) -> np.ndarray:
    joined = np.concatenate(parts, axis=-2)[..., : len(STARTS) * units, :]
    return joined.reshape(*joined.shape[:-2], units, len(STARTS), joined.shape[-1])
