"""A module for each program that is timed.

Each has `version()` and `solve(instance, **settings)`, which returns a dict of numbers, such as
the `gain` and its `lower` and `upper` bounds. One that times itself returns `seconds` there too.
"""
