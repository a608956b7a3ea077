"""Solving and evaluating a user's own chain, and making one from a model."""
