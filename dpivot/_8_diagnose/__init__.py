"""Step 8: estimates, and whether to trust them."""
