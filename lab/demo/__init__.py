"""`maxgossip demo`."""
