"""Solving, evaluating, comparing and simulating the ways to price a line."""
