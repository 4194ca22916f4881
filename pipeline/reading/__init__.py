"""From any source to numbers by date and asset.

`sources` turns files, frames and queries into a `Table` of text, whose cells `dates` and `numbers`
parse. `shapes` hands each table to `long` or `wide`, and `quotes` merges the blocks that they read.
"""
