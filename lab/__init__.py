"""For researchers and for us: the paper's model, the network simulator, the demo and benchmarks."""
