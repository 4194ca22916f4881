"""A sampler's batches for one book after another. Those that books share are drawn once."""

from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import count

import numpy as np

from hkc_core.arrays import Array
from pipeline.scenarios.points import Floats
from pipeline.scenarios.sampler import Tilt, TreeSampler
from pipeline.scenarios.source import Batch, Loss, Sampling
from pipeline.scenarios.tilt import Aims

_MOST_VALUES_KEPT = 5 * 2**22  # A full batch of 512 factors, and a quarter of one.


class Kept:
    """Batches by a key, as long as there is room. Nobody may write to them."""

    def __init__(self) -> None:
        self._batches: dict[Hashable, Batch] = {}

    def get(self, key: Hashable | None, make: Callable[[], Batch]) -> Batch:
        """Without a key, the batch is of no use to anyone else."""
        if key in self._batches:
            return self._batches[key]
        made = make()
        values = sum(batch.size for batch in (made, *self._batches.values()))
        if key is not None and values <= _MOST_VALUES_KEPT:
            made.rows.flags.writeable = False
            self._batches[key] = made = replace(made, is_shared=True)
        return made


@dataclass(frozen=True, eq=False, kw_only=True)
class _OfOneBook(Batch):
    """Its one row has the gains of `exposure`. The factors are drawn if anyone asks for them.

    Other books' gains are added in another order, so they round differently, by 1e-7.
    """

    exposure: Array
    draw_all: Callable[[], Batch]

    @property
    def changes(self) -> np.ndarray:
        return self._whole.changes

    @property
    def size(self) -> int:
        return (1 + len(self.exposure)) * len(self.weights)

    def linear(self, exposures: Array) -> np.ndarray:
        return np.array([self._gains(exposure) for exposure in exposures])

    def weighted(self, weights: Array) -> Array:
        return self._whole.weighted(weights)

    def _gains(self, exposure: Array) -> Floats:
        is_own = np.array_equal(exposure, self.exposure)
        return (self.rows if is_own else self._whole.linear(exposure[None]))[0]

    @cached_property
    def _whole(self) -> Batch:
        return self.draw_all()


class Draws:
    def __init__(self, sampler: TreeSampler) -> None:
        self.sampler, self._kept = sampler, Kept()
        self._aims: dict[tuple[int, int], Aims] = {}

    def tilt(
        self,
        sampling: Sampling,
        loss: Loss,
        changes: Callable[[Floats], Floats] = lambda draws: draws,
        slopes: Array | None = None,
    ) -> Tilt:
        if not sampling.is_tilted:
            return self.sampler.untilted
        if (key := (sampling.seed, sampling.batch_size)) not in self._aims:
            self._aims = {key: Aims(self.sampler, sampling.points(0, self.sampler.dim))}
        return self._aims[key].tilt(loss, sampling.shares_tilts, changes, slopes)

    def batches(self, sampling: Sampling, loss: Loss) -> Iterator[Batch]:
        """Where the draws are the changes. A linear book with its own tilt needs only their sum."""
        tilt = self.tilt(sampling, loss)
        if tilt.is_shared or not loss.is_linear:
            return map(partial(self.batch, sampling, tilt), count())
        return map(partial(self._of_one_book, sampling, tilt, loss.delta), count())

    def batch(self, sampling: Sampling, tilt: Tilt, number: int) -> Batch:
        def draw() -> Batch:
            return Batch(*self.sampler.draw(sampling.points(number, self.sampler.dim), tilt))

        return self._kept.get(key_of(sampling, tilt, number), draw)

    def _of_one_book(self, sampling: Sampling, tilt: Tilt, exposure: Array, number: int) -> Batch:
        points = sampling.points(number, self.sampler.dim)
        gains, weights = self.sampler.draw_sum(points, tilt, exposure)
        draw_all = partial(self.batch, sampling, tilt, number)
        return _OfOneBook(gains[None], weights, exposure=exposure, draw_all=draw_all)


def key_of(sampling: Sampling, tilt: Tilt, number: int) -> Hashable | None:
    return (sampling.seed, sampling.batch_size, tilt, number) if tilt.is_shared else None
