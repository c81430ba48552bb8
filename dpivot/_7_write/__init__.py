"""Step 7: store a result so that it can be resumed, opened and verified."""
