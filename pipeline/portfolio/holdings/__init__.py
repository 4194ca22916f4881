"""From a file of holdings, as its provider wrote it, to a `Portfolio`.

`statement` reads a source by itself. `sections` finds its lists and `columns` their roles. `lists`
turns each into rows, less its `totals`, with their `kinds`, `days`, `amounts`, `currencies` and
`terms`. `reader` then has `matching` give each row its column of the market data, and adds them up.
What a label means and which terms a type has is for the instruments to say.
"""
