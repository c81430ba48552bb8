"""The validated chain: variables that are read a block of draws at a time."""
