"""Step 2: count the components in use and how often units share one."""
