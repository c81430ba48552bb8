"""Chains, or replicate runs, that found different solutions. No relabelling joins those.

`grouping` puts chains into modes and `runs` does so for replicate runs; both work on arrays. `finding` reads
the samples for them, and `messages` tells the user.
"""
