"""The probability distributions that a user gives for a reservation price or a time.

A table is a dictionary that names a distribution, such as `{"distribution": "gamma", "a": 2}`. The
module `law` knows the names.

A `Law` is the user's description, which is what gets stored and compared, and a `Distribution` is
the code that computes its probabilities.
"""

from .law import Law, make_law, standard_name

__all__ = ["Law", "make_law", "standard_name"]
