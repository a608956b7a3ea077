"""Errors, checks of a user's values, the machine's limits and progress."""
