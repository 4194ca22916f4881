"""Write the small simulated sample in data/: python reports/simulate_sample.py data"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special

from hkc_core import BB1, HierarchicalKendallCopula, Node, StudentT
from pipeline.models.margins.asset_margin import Student

SECTORS = {"Banks": 3, "Industry": 3, "Utilities": 2}
DAYS = 1700


def simulate(seed: int = 1) -> tuple[pd.DataFrame, pd.DataFrame]:
    """GARCH(1,1)-t prices, joined by survival BB1 sectors under a Student t copula."""
    sectors = pd.DataFrame(
        [(f"SIM_{name[:4].upper()}{i + 1}", name) for name, n in SECTORS.items() for i in range(n)],
        columns=["asset", "sector"],
    )
    clusters = tuple(
        Node(name, BB1(0.3, 1.4, dim=len(rows), survival=True), tuple(rows))
        for name, rows in sectors.groupby("sector").indices.items()
    )
    nesting = StudentT(np.array([[1, 0.7, 0.4], [0.7, 1, 0.5], [0.4, 0.5, 1]]), 8)
    u = HierarchicalKendallCopula(Node("root", nesting, clusters)).sample(DAYS, seed)
    typical = np.linspace(0.02, 0.01, len(sectors)) ** 2
    variance, returns = typical, []
    for innovation in Student(6.0).quantiles(special.ndtri(u)):
        shock = np.sqrt(variance) * innovation
        returns.append(0.0003 + shock)
        variance = 0.02 * typical + 0.08 * shock**2 + 0.9 * variance
    dates = pd.bdate_range("2018-01-01", periods=DAYS, name="date")
    return pd.DataFrame(100 * np.exp(np.cumsum(returns, axis=0)), dates, sectors["asset"]), sectors


if __name__ == "__main__":
    prices, sectors = simulate()
    prices.to_csv(Path(sys.argv[1]) / "simulated_prices.csv", float_format="%.6g")
    sectors.to_csv(Path(sys.argv[1]) / "simulated_sectors.csv", index=False)
