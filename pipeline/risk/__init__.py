"""From fitted margins and a copula to scenarios, VaR, ES and their sources."""
