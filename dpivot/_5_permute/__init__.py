"""Step 5: find a permutation and a status for every draw."""
