"""Rules, messages and state machines. Nothing here has a socket, a clock or global randomness."""
