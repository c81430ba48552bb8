"""Step 6: find the component axes and permute along them."""
