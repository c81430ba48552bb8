"""Step 1: one reader for each format."""
