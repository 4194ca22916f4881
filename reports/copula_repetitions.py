"""Repetitions of a simulation that can be stopped and taken up again."""

import time
from collections.abc import Callable
from pathlib import Path

import pandas as pd
from threadpoolctl import threadpool_limits


def repeated(one: Callable[[int], pd.DataFrame], count: int, folder: Path) -> pd.DataFrame:
    """The rows of the first `count` repetitions, each with its number and its CPU seconds.

    Those that `folder` holds are not run again, so empty it after a change to the study.
    """
    folder.mkdir(parents=True, exist_ok=True)
    files = [folder / f"{number}.parquet" for number in range(count)]
    for number, file in enumerate(files):
        if not file.exists():
            start = time.process_time()
            with threadpool_limits(1):
                rows = one(number)
            rows = rows.assign(repetition=number, seconds=time.process_time() - start)
            rows.to_parquet(unfinished := file.with_suffix(".part"))
            unfinished.replace(file)
    return pd.concat(map(pd.read_parquet, files), ignore_index=True)


def cost(rows: pd.DataFrame) -> str:
    seconds = rows.groupby("repetition")["seconds"].first()
    return f"{len(seconds)} repetitions, in {seconds.sum():.0f} CPU seconds."
