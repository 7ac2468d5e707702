"""Policies learned through the simulator, and sampling baselines."""
