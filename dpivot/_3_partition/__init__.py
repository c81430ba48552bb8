"""Step 3: split the units into groups."""
