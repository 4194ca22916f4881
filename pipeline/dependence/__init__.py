"""Named models: from a window of the PIT to a fitted copula."""
