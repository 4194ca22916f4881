"""One day under one model: its scenarios, P&L, VaR, expected shortfall and contributions."""
