"""Each asset on its own: volatility, the law of its innovations, and the PIT."""
