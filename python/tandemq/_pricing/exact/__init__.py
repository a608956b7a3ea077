"""Solving and evaluating one model with the compiled core."""
