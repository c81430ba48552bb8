"""One file for each kind of remote store. Each makes single requests and names their faults."""
