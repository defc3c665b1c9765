"""The live page: its server, and what its buttons do."""
