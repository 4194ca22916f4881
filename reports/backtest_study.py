"""How often each backtest rejects correct forecasts (its size) and wrong ones (its power).

    python -m reports.backtest_study > reports/backtest_study.md

An optional argument scales the number of samples: 0.01 gives a quick, noisy look.
"""

import sys
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import chain

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from hkc_core.arrays import Array
from pipeline.backtests import comparison, losses, power, traffic_light, verdict
from pipeline.backtests.series import Series
from pipeline.backtests.suite import BACKTESTS
from pipeline.base.levels import level_label, tail_probability
from pipeline.engine.distribution import PROBABILITIES, probability_of, quantile_at
from reports.backtest_simulation import SKEWED_BOOKS, VARIANCE, Innovation, garch

SEED = 2024
NOMINAL = 0.05
# The size, in percent, that no test may exceed. Among a hundred noisy figures one or two will by
# chance, so each that does is measured again on this many times as many new samples.
LIMIT, SECOND_LOOK = 6.0, 4
TRUTH = Innovation(5)
HISTORY = 250
ES_TESTS = ("acerbi_szekely_1", "acerbi_szekely_2", "mcneil_frey")
# These draw a null of their own for each sample. Fewer draws leave their size as it is, and cost
# a little power.
OWN_NULL = ("dynamic_quantile", *ES_TESTS)
FEWER_DRAWS, VERDICT_DRAWS = 199, 499
SIZE_CASES = ((250, 0.99), (500, 0.99), (500, 0.975), (500, 0.90), (2500, 0.95))
SIZE_SAMPLES, POWER_SAMPLES, SIDE_SAMPLES = 5000, 400, 1500
VERDICT_SAMPLES = 2000

# From returns and true volatilities, which begin with the history, to a sample's columns.
Engine = Callable[[Array, Array, float], dict[str, Array]]


def scaled(
    returns: Array, volatility: Array, level: float, share: float = 1, law: Innovation = TRUTH
) -> dict[str, Array]:
    return law.forecasts(returns[HISTORY:], share * volatility[HISTORY:], level)


def constant(returns: Array, volatility: Array, level: float) -> dict[str, Array]:
    return scaled(returns, np.full_like(volatility, np.sqrt(VARIANCE)), level)


def historical(returns: Array, volatility: Array, level: float) -> dict[str, Array]:
    windows = np.sort(sliding_window_view(returns[:-1], HISTORY), axis=1)
    quantiles = windows[:, np.rint(PROBABILITIES * (HISTORY - 1)).astype(int)]
    days = np.arange(len(windows))
    var = -quantile_at(quantiles, days, np.full(len(days), tail_probability(level)))
    return {
        "realized": returns[HISTORY:],
        "var": var,
        "es": -windows.mean(axis=1, where=windows <= -var[:, None]),
        "volatility": windows.std(axis=1),
        "pit": probability_of(quantiles, returns[HISTORY:]),
        "quantiles": quantiles,
    }


def es_only(returns: Array, volatility: Array, level: float, law: Innovation) -> dict[str, Array]:
    columns = scaled(returns, volatility, level, law=law)
    return {name: columns[name] for name in ("realized", "var", "es")}


ALTERNATIVES: dict[str, Engine] = {
    "20% too low": partial(scaled, share=0.8),
    "25% too high": partial(scaled, share=1.25),
    "thin tails": partial(scaled, law=Innovation(1000)),
    "constant": constant,
    "historical": historical,
}


def samples(
    engine: Engine,
    days: int,
    level: float,
    count: int,
    truth: Innovation = TRUTH,
    seed: int = SEED,
) -> Iterator[Series]:
    rng = np.random.default_rng([seed, days, round(1000 * level)])
    dates = np.arange(days).astype("datetime64[D]")
    for returns, volatility in zip(*garch(truth, count, HISTORY + days, rng), strict=True):
        yield Series("book", "model", level, dates, engine(returns, volatility, level))


def rejections(
    all_series: Iterator[Series], names: tuple[str, ...] = (*BACKTESTS,)
) -> pd.DataFrame:
    """Percent rejected, of the samples on which the test is defined."""
    p_values = defaultdict(list)
    for number, series in enumerate(all_series):
        cheap = replace(series, draws=FEWER_DRAWS, seed=number)
        for name in names:
            outcome = BACKTESTS[name].run(cheap if name in OWN_NULL else series)
            p_values[name].append((outcome.p_finite, outcome.p_asymptotic))
    tables = {
        name: pd.DataFrame(p, columns=["finite", "asymptotic"]) for name, p in p_values.items()
    }
    return pd.DataFrame(
        {name: 100 * (p <= NOMINAL).sum() / p.count() for name, p in tables.items()}
    ).T


def verdict_of(series: Series) -> str:
    return verdict.judge(series, traffic_light.rolling(series, [series]))[0]


def verdicts(all_series: Iterator[Series]) -> pd.Series:
    """Percent of the samples with each verdict."""
    cheap = (replace(s, draws=VERDICT_DRAWS, seed=number) for number, s in enumerate(all_series))
    shares = pd.Series(map(verdict_of, cheap)).value_counts(normalize=True)
    shares = 100 * shares.reindex(["pass", "borderline", *verdict.REJECTIONS], fill_value=0)
    shares["any rejection"] = shares[list(verdict.REJECTIONS)].sum()
    return shares


def skewed_samples(name: str, days: int, count: int, share: float = 1) -> Iterator[Series]:
    """A book with a constant 99% VaR, which is `share` of the true one."""
    rng, dates = np.random.default_rng([SEED, days]), np.arange(days).astype("datetime64[D]")
    var = np.full(days, -share * np.quantile(SKEWED_BOOKS[name](rng, 10**6), 0.01))
    for _ in range(count):
        columns = {"realized": SKEWED_BOOKS[name](rng, days), "var": var}
        yield Series("book", "model", 0.99, dates, columns)


def overstated(all_series: Iterator[Series]) -> float:
    """In percent. In these short samples at 99%, no count of hits is too small."""
    return 100 * float(np.mean([power.headroom(s).p <= verdict.HEADROOM_SIZE for s in all_series]))


def show_verdicts(size: int, power: int) -> None:
    show(
        f"Verdicts on correct forecasts ({size} samples of these days and levels)",
        {
            f"{days}, {level_label(level)}": verdicts(samples(scaled, days, level, size))
            for days, level in SIZE_CASES[:-1]
        },
    )
    wrong = ALTERNATIVES | {f"{k} times too high": partial(scaled, share=k) for k in (2, 3, 10)}
    for days, level in ((250, 0.99), (500, 0.99)):
        show(
            f"Verdicts on wrong forecasts ({power} samples of {days} days, {level_label(level)})",
            {name: verdicts(samples(model, days, level, power)) for name, model in wrong.items()},
        )
    show(
        f"Skewed books called overstated ({size} samples, 99%)",
        {
            f"{days} days, {label}": pd.Series(
                {n: overstated(skewed_samples(n, days, size, k)) for n in SKEWED_BOOKS}
            )
            for days, k, label in (
                (100, 1, "sound"),
                (250, 1, "sound"),
                (250, 10, "10 times too high"),
            )
        },
    )


def second_look(name: str, days: int, level: float, count: int) -> float:
    seeds = range(SEED + 1, SEED + 1 + SECOND_LOOK)
    fresh = chain.from_iterable(samples(scaled, days, level, count, seed=seed) for seed in seeds)
    return rejections(fresh, (name,))["finite"][name]


def false_winners(days: int, level: float, count: int) -> pd.Series:
    """Percent of samples in which one of two equally good models is declared the better."""
    rng = np.random.default_rng([SEED, days])
    found = []
    for number, series in enumerate(samples(scaled, days, level, count)):
        # Each model misses the true VaR by 20% or so, in errors that last for a month.
        errors = np.exp(0.2 * rng.standard_normal((2, days // 20 + 1))).repeat(20, axis=1)[:, :days]
        rivals = (
            replace(series, columns={**series.columns, "var": series["var"] * e}) for e in errors
        )
        pair = np.array([losses.quantile_loss(rival) for rival in rivals])
        found.append(
            (comparison.diebold_mariano(*pair)[1], comparison.confidence_set(pair, number).min())
        )
    return 100 * (pd.DataFrame(found, columns=["dm_p", "mcs_p"]) <= NOMINAL).mean()


def show(title: str, columns: dict[str, pd.Series]) -> None:
    table = pd.DataFrame(columns).dropna(how="all")
    print(f"## {title}\n\n| | {' | '.join(table.columns)} |\n|---|{'---:|' * table.shape[1]}")
    for name, row in table.iterrows():
        print(f"| `{name}` | {' | '.join(f'{value:.1f}' for value in row)} |")
    print(flush=True)


def main(scale: float) -> None:
    size, power, side = (
        max(round(scale * n), 2) for n in (SIZE_SAMPLES, POWER_SAMPLES, SIDE_SAMPLES)
    )
    print("# Size and power of the backtests\n\nPercent of samples rejected at the 5% level.\n")
    correct = {
        f"{days}, {level_label(level)}": rejections(samples(scaled, days, level, size))
        for days, level in SIZE_CASES
    }
    for kind in ("finite", "asymptotic"):
        title = f"Correct forecasts, {kind} p-values ({size} samples of these days and levels)"
        show(title, {case: table[kind] for case, table in correct.items()})
    for (days, level), (case, table) in zip(SIZE_CASES, correct.items(), strict=True):
        if suspects := list(table.index[table["finite"] > LIMIT]):
            again = pd.Series({name: second_look(name, days, level, size) for name in suspects})
            show(f"Above {LIMIT:g}%: again, on {SECOND_LOOK * size} new samples", {case: again})
    for level in (0.99, 0.95):
        show(
            f"Wrong forecasts, finite p-values ({power} samples of 500 days, {level_label(level)})",
            {
                name: rejections(samples(engine, 500, level, power))["finite"]
                for name, engine in ALTERNATIVES.items()
            },
        )
    show(
        f"Correct ES without quantiles, by the true tail ({side} samples of 500 days, 97.5%)",
        {
            f"t({law.df:g})": rejections(
                samples(partial(es_only, law=law), 500, 0.975, side, law), ES_TESTS
            )["finite"]
            for law in map(Innovation, (3, 4, 8))
        },
    )
    show(
        f"Two equally good models, quantile loss ({power} samples of these days and levels)",
        {f"500, {level_label(level)}": false_winners(500, level, power) for level in (0.99, 0.95)},
    )
    show_verdicts(max(round(scale * VERDICT_SAMPLES), 2), power)


if __name__ == "__main__":
    main(float(sys.argv[1]) if sys.argv[1:] else 1.0)
