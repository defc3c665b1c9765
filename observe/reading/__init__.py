"""From files and pipes to a `Log`."""
