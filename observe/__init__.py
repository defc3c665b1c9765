"""For operators: read a cluster's logs, work out what happened, and show it."""
