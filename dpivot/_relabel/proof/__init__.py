"""The proof: tests of an outcome that know nothing of the rule, the score or the matcher that gave it.

`examination.examine` runs them on a sample of one variable's draws:

1. `support`: the result obeys what all raw draws obey.
2. `agreement`: draws that got different transformations agree, and so do the chains.
3. `completeness`: no switching is left. If some is, `symmetries` says of which kind.
"""
