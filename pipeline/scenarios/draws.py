"""A sampler's batches for one book after another. Those that books share are drawn once."""

from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import count

import numpy as np
from numpy.typing import NDArray

from hkc_core.arrays import Array
from pipeline.scenarios.points import Floats
from pipeline.scenarios.sampler import Tilt, TreeSampler
from pipeline.scenarios.source import Batch, Loss, Sampling
from pipeline.scenarios.tilt import Aims

_MOST_VALUES_KEPT = 5 * 2**22  # A full batch of 512 factors, and a quarter of one.
# A book with scenarios of its own draws only what it holds, if that is at most this share.
_NARROW = 0.5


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
class _Narrow(Batch):
    """`rows` has only the `held` factors. The others are drawn if anyone asks for them."""

    held: NDArray[np.intp]
    factors: int
    draw_all: Callable[[], Batch]

    @property
    def size(self) -> int:
        return self.rows.size + self.factors * len(self.weights)

    @property
    def changes(self) -> np.ndarray:
        return self._whole.changes

    def linear(self, exposures: Array) -> np.ndarray:
        own = exposures[:, self.held]
        if np.count_nonzero(own) < np.count_nonzero(exposures):
            return self._whole.linear(exposures)
        return super().linear(own)

    def weighted(self, weights: Array) -> Array:
        return self._whole.weighted(weights)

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
        """For draws that are the changes themselves."""
        tilt = self.tilt(sampling, loss)
        if not tilt.is_shared and loss.is_linear:
            held = np.flatnonzero(loss.delta)
            if len(held) <= _NARROW * len(loss.delta):
                return map(partial(self._narrow, sampling, tilt, held), count())
        return map(partial(self.batch, sampling, tilt), count())

    def batch(self, sampling: Sampling, tilt: Tilt, number: int) -> Batch:
        def draw() -> Batch:
            return Batch(*self.sampler.draw(sampling.points(number, self.sampler.dim), tilt))

        return self._kept.get(key_of(sampling, tilt, number), draw)

    def _narrow(self, sampling: Sampling, tilt: Tilt, held: NDArray[np.intp], number: int) -> Batch:
        drawn = self.sampler.draw(sampling.points(number, self.sampler.dim), tilt, held)
        draw_all = partial(self.batch, sampling, tilt, number)
        return _Narrow(*drawn, held=held, factors=len(self.sampler.child_of), draw_all=draw_all)


def key_of(sampling: Sampling, tilt: Tilt, number: int) -> Hashable | None:
    return (sampling.seed, sampling.batch_size, tilt, number) if tilt.is_shared else None
