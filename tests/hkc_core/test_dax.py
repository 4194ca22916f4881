"""The paper's figures, and those of independent fits, on real data."""

import pandas as pd
import pytest

from hkc_core import fit
from reports.copula_dax import training_data


def sectors(path):
    return pd.read_csv(path).groupby("sector")["asset"].agg(list).to_dict()


@pytest.fixture(scope="module")
def paper(real_data):
    folder = real_data / "data"
    u = pd.read_csv(folder / "daxreturns_pit.csv", index_col=0)
    return u, sectors(folder / "daxreturns_sectors.csv")


@pytest.mark.parametrize(("sector", "df"), [("Utilities", 4.63), ("Automobile", 12.65)])
def test_degrees_of_freedom_of_the_paper(paper, sector, df):
    u, structure = paper
    assert fit(u[structure[sector]]).copula.root.copula.df == pytest.approx(df, abs=0.01)


def test_frank_clusters_under_a_student_copula(paper):
    result = fit(*paper)
    assert result.converged
    assert result.loglik_sequential == pytest.approx(4182.17, abs=0.05)
    assert result.loglik == pytest.approx(4182.96, abs=0.05)


def test_sequential_fits_of_28_stocks(real_data):
    folder = real_data / "data"
    u, structure = training_data(folder / "dax28_prices.csv", folder / "dax28_sectors.csv")
    for family, expected in {"clayton": 6163, "gumbel": 6471, "frank": 6684}.items():
        result = fit(u, structure, clusters=family, method="sequential")
        assert result.loglik == pytest.approx(expected, abs=1)
