"""From a file of holdings, as its provider wrote it, to a `Portfolio`.

`statement` reads a source by itself: `sections` finds its lists, `columns` their roles, and `long`
turns each into rows, less its `lots` and `totals`. `reader` then has `matching` give each row its
column of the market data, and `books` add them up.
"""
