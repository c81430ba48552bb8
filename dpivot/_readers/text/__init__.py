"""Chains in text files.

Every table passes through `stream` (bytes to lines), `separator` and `header` (its dialect) and `cells`
(lines to numbers). A table of draws goes on through `columns`, `names` and `layout` (columns to variables)
and `chains` (rows to traces) into `spool`, a temporary store. One with a row for each unit goes to `units`.
`files` decides which form the inputs have.
"""
