"""One day's 99% VaR of an equally weighted book, as it is usually computed in Python.

Each function takes a window of log returns, as days x assets, and fits everything afresh.
"""

import warnings

import numpy as np
from arch import arch_model
from scipy import optimize, stats

TEXTBOOK_DRAWS, VINE_DRAWS = 100_000, 10_000


def textbook(returns: np.ndarray) -> float:
    """An arch fit for each asset, a Student t copula, and plain draws through scipy."""
    law, mean, volatility, u = _margins(returns)
    corr = np.corrcoef(stats.norm.ppf(u.T))

    def loss(df: float) -> float:
        x = stats.t.ppf(u, df)
        joint = stats.multivariate_t(shape=corr, df=df).logpdf(x)
        return stats.t.logpdf(x, df).sum() - joint.sum()

    df = optimize.minimize_scalar(loss, bounds=(2.1, 50), options={"xatol": 0.05}).x
    draws = stats.t.cdf(stats.multivariate_t(shape=corr, df=df).rvs(TEXTBOOK_DRAWS, 0), df)
    return _var(mean + volatility * law.ppf(draws))


def arch_and_pyvinecopulib(returns: np.ndarray) -> float:
    import pyvinecopulib as pv

    law, mean, volatility, u = _margins(returns)
    names = "gaussian", "student", "clayton", "gumbel", "frank"
    families = [getattr(pv.families, name) for name in names]
    vine = pv.Vinecop.from_data(u, controls=pv.FitControlsVinecop(family_set=families))
    return _var(mean + volatility * law.ppf(vine.sample(VINE_DRAWS, seeds=[1])))


def skfolio_vine(returns: np.ndarray) -> float:
    """With its defaults: four trees, and margins that have no volatility model."""
    from skfolio.distribution import VineCopula

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return _var(VineCopula(random_state=0).fit(returns).sample(VINE_DRAWS))


def _margins(returns: np.ndarray) -> tuple[stats.rv_continuous, np.ndarray, np.ndarray, np.ndarray]:
    fits = [arch_model(100 * r, dist="t").fit(disp="off", show_warning=False) for r in returns.T]
    nu, mean = (np.array([fit.params[name] for fit in fits]) for name in ("nu", "mu"))
    volatility = np.sqrt([fit.forecast().variance.iloc[-1, 0] for fit in fits])
    law = stats.t(nu, scale=np.sqrt(1 - 2 / nu))
    u = law.cdf(np.column_stack([fit.std_resid for fit in fits]))
    return law, mean / 100, volatility / 100, u


def _var(log_returns: np.ndarray) -> float:
    return float(-np.quantile(np.expm1(log_returns).mean(axis=1), 0.01))
