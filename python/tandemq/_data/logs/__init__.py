"""A model from an operator's records: a log with a row a visit, and perhaps a log of quotes."""
