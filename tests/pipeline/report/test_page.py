"""The pages in Chromium. `open_page` fails any test whose page logs or requests anything."""

import numpy as np
import pandas as pd
import pytest

from pipeline.backtests import describe_tests

LONG, HEDGED = "<b>Long</b>", "@Hedged"
SHOWN = ".panel:not([hidden])"

# What sticks out of the page, of a table's box or of a chart, and labels that lie on each other.
LAYOUT_FAULTS = """() => {
  const faults = [], root = document.documentElement;
  if (root.scrollWidth > root.clientWidth) faults.push("the page");
  for (const box of document.querySelectorAll(".panel:not([hidden]) :is(.scroll, dl)")) {
    if (box.scrollWidth > box.clientWidth + 1) faults.push(box.innerText.slice(0, 60));
  }
  for (const figure of document.querySelectorAll(".panel:not([hidden]) .figure")) {
    const frame = figure.getBoundingClientRect();
    const texts = [...figure.querySelectorAll("text")].filter((text) => text.textContent);
    const boxes = texts.map((text) => text.getBoundingClientRect());
    boxes.forEach((a, i) => {
      const beyond = [frame.left - a.left, a.right - frame.right, frame.top - a.top,
                      a.bottom - frame.bottom];
      const meets = (b) => Math.min(a.right, b.right) - Math.max(a.left, b.left) > 1
        && Math.min(a.bottom, b.bottom) - Math.max(a.top, b.top) > 1;
      const bad = Math.max(...beyond) > 1 || boxes.slice(0, i).some(meets);
      if (bad) faults.push(texts[i].textContent);
    });
  }
  return faults;
}"""


def choose(page, **choices):
    for name, label in choices.items():
        page.select_option(f"select[name={name}]", label=label)


def rows_of(page, section, number=0):
    table = page.locator(f"#{section} {SHOWN} table").nth(number)
    return table.evaluate(
        "table => [...table.tBodies[0].rows].map(row => [...row.cells].map(td => td.innerText))"
    )


def traces_of(page, section):
    figure = page.locator(f"#{section} {SHOWN} .figure").first
    return {trace["name"]: trace for trace in figure.evaluate("figure => figure.data")}


def tiles_of(page):
    texts = page.locator(f"{SHOWN}.tiles dl").all_inner_texts()
    return {label: rest for label, *rest in (text.splitlines() for text in texts)}


def number(text):
    return float(text.replace(",", "").replace("\N{MINUS SIGN}", "-"))


def series(table, book, model, level):
    return table[(table["book"] == book) & (table["model"] == model) & (table["level"] == level)]


def test_the_backtest_page_follows_the_choice_of_book_model_and_level(backtest, open_page):
    page = open_page(backtest.path / "report.html")
    for key, label in [((LONG, "hkc", 0.99), "99%"), ((HEDGED, "fhs", 0.95), "95%")]:
        choose(page, book=key[0], model=key[1], level=label)
        forecasts, traces = series(backtest.forecasts, *key), traces_of(page, "exceptions")
        hits = forecasts[forecasts["hit"]]
        assert len(hits)
        assert traces["Return"]["x"] == forecasts["date"].dt.strftime("%Y-%m-%d").tolist()
        assert traces["Return"]["y"] == forecasts["realized"].tolist()
        assert traces["\N{MINUS SIGN}VaR"]["y"] == (-forecasts["var"]).tolist()
        assert traces["\N{MINUS SIGN}ES"]["y"] == (-forecasts["es"]).tolist()
        assert traces["Exception"]["y"] == hits["realized"].tolist()
        listed = [
            [f"{r.date:%Y-%m-%d}", f"{-r.realized:,.0f}", f"{r.var:,.0f}"]
            for r in hits.itertuples()
        ]
        assert [row[:3] for row in rows_of(page, "exceptions")] == listed[::-1]
        rolling = traces_of(page, "traffic")["Exceptions in the window"]["y"]
        assert rolling == series(backtest.traffic_light, *key)["hits"].tolist()

        tests = series(backtest.tests, *key).merge(describe_tests())
        for row, test in zip(rows_of(page, "tests"), tests.itertuples(), strict=True):
            assert test.checks in row[0]
            assert ("Rejects" in row[4]) == (test.p_finite <= 0.05)
            if test.p_finite >= 0.001:
                assert number(row[3]) == pytest.approx(test.p_finite, abs=5.01e-4)
        verdicts = {row[0]: row[2] for row in rows_of(page, "verdict")}
        assert verdicts[key[1]] == series(backtest.summary, *key)["explanation"].item()


def test_the_verdict_comes_first_and_in_words(backtest, open_page):
    assert series(backtest.summary, LONG, "hkc", 0.99)["verdict"].item() == "understated"
    page = open_page(backtest.path / "report.html")
    first = page.locator(f"main {SHOWN}").first.inner_text()
    assert first.startswith(f"At the 99% level on {LONG}, hkc")
    assert "understate" in first
    assert "Understates risk" in rows_of(page, "verdict")[0][1]


@pytest.mark.parametrize(
    ("name", "section"), [("backtest", "dependence"), ("daily", "contributors")]
)
def test_names_stay_text(request, name, section, given, open_page):
    page = open_page(request.getfixturevalue(name).path / "report.html")
    assert page.locator("body :is(b, em, r)").count() == 0
    assert page.locator("script").count() == 3
    assert page.locator(".source").inner_text() == given.note
    cells = set(page.locator(f"{SHOWN} td").all_inner_texts())
    assert cells >= {*given.sectors, *given.sectors.values()}

    figures = page.locator(f"#{section} {SHOWN} .figure")
    labels = set(figures.last.locator(".ytick text").all_text_contents())
    pairs = {f"{asset} · {sector}" for asset, sector in given.sectors.items()}
    assert labels == (pairs if name == "backtest" else set(given.sectors.values()))
    hovered = ""
    for i in range(3):
        point = (
            {"curveNumber": i, "pointNumber": 0}
            if name == "backtest"
            else {"curveNumber": 0, "pointNumber": i}
        )
        figures.first.evaluate("(f, point) => { Plotly.Fx.hover(f, [point]) }", point)
        page.wait_for_timeout(80)  # plotly draws at most one label in 50 ms.
        hovered += "".join(figures.first.locator(".hovertext").all_text_contents())
    assert all(sector in hovered for sector in given.sectors.values())


def current(run, *key):
    """The last two days' VaR, as restated."""
    both = pd.concat([series(run.forecasts, *key), series(run.restatements, *key)])
    return both.drop_duplicates("as_of", keep="last").sort_values("as_of")["var"].tolist()[-2:]


def test_the_daily_page_has_the_current_figures_and_their_analysis(daily, given, open_page):
    page = open_page(daily.path / "report.html")
    for key, label in [((LONG, "hkc", 0.99), "99%"), ((HEDGED, "student-t", 0.95), "95%")]:
        choose(page, book=key[0], model=key[1], level=label)
        today = next(series(daily.restatements, *key).tail(1).itertuples())
        tiles = tiles_of(page)
        assert tiles[f"VaR {label}"] == [
            f"{today.var:,.0f}",
            f"Monte Carlo error {today.var_se:,.0f}",
        ]
        assert tiles[f"ES {label}"][0] == f"{today.es:,.0f}"
        assert number(tiles["Change in VaR"][0]) == round(today.var - current(daily, *key)[0])
        limit_use = f"{today.var / given.limit:,.1%}" if key[1] == "hkc" else None
        assert tiles.get("Limit used", [None])[0] == limit_use
        stored = series(daily.contributions, *key)
        shown = {row[0]: number(row[3]) for row in rows_of(page, "contributors", 1)}
        assert shown == dict(zip(stored["asset"], stored["var"].round(), strict=True))

    choose(page, book=HEDGED, model="hkc", level="95%")
    day = daily.day(book=HEDGED)
    quantiles = {
        row[0]: 0.01 if number(row[1][:-1]) < 0 else 0.99 for row in rows_of(page, "stress")
    }
    for row in rows_of(page, "stress"):
        risk = day.stress(row[0], quantiles[row[0]]).risk.set_index("level").loc[0.95]
        assert [number(row[i]) for i in (2, 4, 5)] == risk[
            ["mean_loss", "var", "es"]
        ].round().tolist()
    returns = {q: day.contagion(q).set_index(["stressed", "sector"]) for q in (0.01, 0.99)}
    returns = pd.concat(returns[q].loc[[name]] for name, q in quantiles.items())["mean_return"]
    matrix = rows_of(page, "stress", 1)
    names = page.locator(f"{SHOWN} .matrix th.n").all_inner_texts()
    assert sorted(names) == sorted(row[0] for row in matrix) == sorted(set(given.sectors.values()))
    shown = [[number(cell.removesuffix("%")) / 100 for cell in row[1:]] for row in matrix]
    np.testing.assert_allclose(
        shown, [[returns[a, row[0]] for a in names] for row in matrix], atol=5.01e-4
    )
    before, *parts, after = map(number, rows_of(page, "change")[0][2:])
    assert [before, after] == [*map(round, current(daily, HEDGED, "hkc", 0.95))]
    assert before + sum(parts) == pytest.approx(after, abs=2.5)


def test_the_daily_page_says_what_needs_attention(daily, open_page):
    page = open_page(daily.path / "report.html")
    alerts = page.locator(".alerts").inner_text()
    for expected in ("is over its limit", "lost", "traffic light of", "fails its tests"):
        assert any(LONG in line and expected in line for line in alerts.splitlines())
    restated = series(daily.restatements, LONG, "hkc", 0.99).iloc[-1]
    assert f"The VaR of {LONG} was restated: it is now {restated['var']:,.0f}" in alerts
    assert all(warning in alerts for warning in daily.manifest["warnings"])
    assert "come from a backtest" in page.locator("#record").inner_text()


def test_ten_days_stand_beside_the_square_root_of_time(ten_days, open_page):
    page = open_page(ten_days.path / "report.html")
    assert tiles_of(page)["VaR by √time"][0] == f"{ten_days.latest['var_sqrt_time'][0]:.2%}"
    assert "for one day, not for 10" in page.locator("#stress").inner_text()
    returns = np.array(traces_of(page, "record")["Return"]["y"], dtype=float)
    assert (~np.isnan(returns)).sum() == ten_days.summary["days"][0] == 8


@pytest.mark.parametrize(
    ("name", "file"),
    [("ten_days", "report"), ("ten_days", "backtest"), ("wide", "backtest"), ("wide", "report")],
)
def test_nothing_is_clipped_or_overlaps(request, name, file, open_page):
    page = open_page(request.getfixturevalue(name).path / f"{file}.html")
    assert page.locator(f"{SHOWN} .figure text").count() > 10
    assert page.evaluate(LAYOUT_FAULTS) == []
    page.set_viewport_size({"width": 375, "height": 800})
    page.wait_for_function("() => document.querySelector('.figure').layout.width < 375")
    assert page.evaluate(LAYOUT_FAULTS) == []

    page.set_viewport_size({"width": 680, "height": 800})
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    page.emulate_media(media="print")
    assert page.evaluate(LAYOUT_FAULTS) == []


def test_a_table_that_is_cut_says_so(wide, open_page, sheets):
    page = open_page(wide.path / "report.html")
    assert len(rows_of(page, "contributors", 1)) == 15
    assert "The first 15 of 500 rows" in page.locator("#contributors").inner_text()
    assert len(sheets(wide.path / "report.xlsx")["Assets"]) == 500
    assert "5 largest contributors" in page.locator("#stress").inner_text()


def test_a_first_day_with_one_asset_and_no_copula(first_day, open_page):
    page = open_page(first_day.path / "report.html")
    tiles = tiles_of(page)
    assert tiles["VaR 99%"] == [f"{first_day.latest['var'][0]:.2%}", "No Monte Carlo error"]
    assert tiles["Traffic light"][1] == "No outcome yet"
    assert "no earlier forecast" in page.locator("#change").inner_text()
    assert "need a forecast from an hkc model" in page.locator("#stress").inner_text()


def test_a_failed_day_shows_no_figure(broken, open_page):
    page = open_page(broken.path / "report.html")
    assert "the forecast failed: no <fit>" in page.locator(f"{SHOWN}.lead").inner_text()
    assert tiles_of(page)["VaR 99%"][1] == "No forecast"
    assert "cannot be checked" in page.locator(".alerts").inner_text()
    traces = traces_of(page, "record")
    assert (len(traces["No forecast"]["x"]), len(traces["No return"]["x"])) == (3, 1)
    choose(page, model="fhs")
    var = series(broken.latest, "portfolio", "fhs", 0.99)["var"].item()
    assert tiles_of(page)["VaR 99%"][0] == f"{var:.2%}"
