"""Answers by simulation, for lines whose states are too many to solve."""
