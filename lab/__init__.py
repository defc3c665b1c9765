"""Simulators, log analysis, plots, local clusters and benchmarks."""
