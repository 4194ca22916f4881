"""The charts' own arithmetic, and the figures and display of a run in a notebook."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.cluster import hierarchy

from pipeline import InputError
from pipeline.report import charts
from pipeline.report.charts import MOST_LEAVES, dendrogram
from pipeline.report.formats import Unit
from pipeline.report.window import Tree


def by_name(spec):
    return {trace.get("name"): trace for trace in spec["data"]}


def test_the_zones_of_a_full_window_are_basel_s():
    assert charts._zone_limits(0.99)[:, 250].tolist() == [5, 10]


@pytest.mark.parametrize("level", [0.51, 0.9, 0.975, 0.9999])
def test_the_zones_follow_the_binomial_distribution(level):
    days = np.arange(1, 251)
    expected = np.maximum(stats.binom.ppf([[0.95], [0.9999]], days, 1 - level), 1)
    # At a tie, such as one day at 99.99%, rounding decides.
    np.testing.assert_array_equal(charts._zone_limits(level)[:, 2:], expected[:, 1:])


def test_the_bands_of_the_pit_hold_95_percent():
    series = pd.DataFrame({"pit": [np.nan, *np.random.default_rng(0).random(400)]})
    histogram = by_name(charts.pit_histogram(series))
    assert histogram[None]["y"].sum() == 400
    assert histogram["95% band"]["y"][::4] == list(stats.binom.interval(0.95, 400, 0.05))
    low, high = (trace["y"][0] for trace in charts.pit_quantiles(series)["data"][:2])
    # The smallest of n uniform values is above u with probability (1 - u)^n.
    assert stats.norm.sf([low, high]) ** 400 == pytest.approx([0.975, 0.025])


@pytest.mark.parametrize("size", [2, 12, 200])
def test_the_dendrogram_is_scipy_s(size):
    mergers = hierarchy.linkage(np.random.default_rng(size).random((size, 3)), "average")
    names = [f"a{i}" for i in range(size)]
    spec = dendrogram(Tree(mergers, names, names))
    expected = hierarchy.dendrogram(mergers, MOST_LEAVES, "lastp", no_plot=True)
    x, y = (spec["data"][0][axis].reshape(-1, 5)[:, :4] for axis in "xy")
    np.testing.assert_allclose(x, expected["dcoord"])
    np.testing.assert_allclose(10 * y + 5, expected["icoord"])
    labels = [
        label.split(" · ")[0].partition(" +") for label in spec["layout"]["yaxis"]["ticktext"]
    ]
    assert sum(1 + int(more or 0) for _, _, more in labels) == size


def test_sectors_beyond_the_largest_share_a_bar():
    table = pd.DataFrame({"sector": list(map(str, range(30))), "var": 1.0, "standalone_var": 2.0})
    spec = charts.sector_contributions(table, Unit(True, 0))
    assert spec["data"][0]["x"].sum() == 30
    assert spec["layout"]["yaxis"]["ticktext"][-1] == "11 others"


def test_figures_hold_the_run_s_numbers(backtest):
    choice = {"model": "fhs", "level": "95%", "book": "@Hedged"}
    chosen = "model == 'fhs' and level == 0.95 and book == '@Hedged'"
    forecasts = backtest.forecasts.query(chosen)
    np.testing.assert_array_equal(backtest.plot_var(**choice).data[1].y, -forecasts["var"])
    hits = backtest.plot_traffic_light(**choice).data[-1].y
    np.testing.assert_array_equal(hits, forecasts["hit"].astype(int).cumsum())
    assert backtest.plot_contributions(**choice).data[0].x.sum() == pytest.approx(
        forecasts["var"].iloc[-1]
    )
    scores = backtest.plot_calibration("fhs", book="@Hedged").data[-1].y
    np.testing.assert_allclose(stats.norm.cdf(scores), np.sort(forecasts["pit"]))
    assert len(backtest.plot_dependence().data) == 5
    assert len(backtest.plot_dendrogram().layout.yaxis.ticktext) == 6
    assert "&#60;b&#62;Long" in backtest.plot_var().layout.title.text


def test_a_figure_that_cannot_be_drawn_says_why(first_day):
    for draw, message in [
        (lambda: first_day.plot_var("hkc"), "no model 'hkc'. Choose from historical"),
        (lambda: first_day.plot_var(level=0.9), "Choose from 0.99, 0.95"),
        (first_day.plot_traffic_light, "No forecast has an outcome"),
        (first_day.plot_calibration, "No forecast has an outcome"),
        (first_day.plot_dependence, "no tree of copulas"),
        (first_day.plot_dendrogram, "One asset"),
    ]:
        with pytest.raises(InputError, match=message):
            draw()


def test_a_run_displays_as_a_table(backtest, first_day):
    html = backtest._repr_html_()
    assert "&lt;b&gt;Long" in html
    assert "<b>Long" not in html
    assert "Understates risk" in html
    assert f"99% {first_day.latest['var'][0]:.2%}" in repr(first_day)
