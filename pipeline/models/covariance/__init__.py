"""The scale of the headline model: a full covariance of tomorrow's changes, from the window alone.

Arrays here have a row for each day, oldest first, and a column for each series.
"""
