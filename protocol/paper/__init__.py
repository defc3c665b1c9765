"""The paper, and nothing else: its algorithms, their state, T*, the filter and the exchange."""
