"""A sampler's batches for one book after another. Those that books share are drawn once."""

from collections.abc import Callable, Hashable, Iterator
from dataclasses import replace
from functools import partial
from itertools import count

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
        values = sum(batch.rows.size for batch in (made, *self._batches.values()))
        if key is not None and values <= _MOST_VALUES_KEPT:
            made.rows.flags.writeable = False
            self._batches[key] = made = replace(made, is_shared=True)
        return made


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

    def batches(self, sampling: Sampling, tilt: Tilt) -> Iterator[Batch]:
        return map(partial(self.batch, sampling, tilt), count())

    def batch(self, sampling: Sampling, tilt: Tilt, number: int) -> Batch:
        def draw() -> Batch:
            return Batch(*self.sampler.draw(sampling.points(number, self.sampler.dim), tilt))

        return self._kept.get(key_of(sampling, tilt, number), draw)


def key_of(sampling: Sampling, tilt: Tilt, number: int) -> Hashable | None:
    return (sampling.seed, sampling.batch_size, tilt, number) if tilt.is_shared else None
