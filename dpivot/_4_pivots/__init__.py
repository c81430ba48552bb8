"""Step 4: choose one unit to stand for each group."""
