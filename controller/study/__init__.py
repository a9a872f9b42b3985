"""Offline studies: Monte Carlo sweeps, the paper's figures and power models."""
