"""Simulation, which uses nothing of the solver's core."""
