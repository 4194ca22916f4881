"""From any source to numbers by date and asset.

`sources` turns files, frames and queries into a `Table` of text. `dates` and `numbers` parse its
cells, `layout` and `headers` find out which cell means what, and `quotes` merges the tables.
"""
