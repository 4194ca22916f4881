"""The two kinds of run. Each chooses its days, and publishes their forecasts in its own way."""
