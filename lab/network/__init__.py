"""The production state machines on a virtual clock and network."""
