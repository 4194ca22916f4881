"""What each part of `Run` stands on."""

import pandas as pd

from pipeline.analysis.results import Results


class Tables:
    _results: Results

    def _table(self, name: str) -> pd.DataFrame:
        return self._results[name].copy()
