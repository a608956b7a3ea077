"""These modules fit a model to an operator's log of visits, and perhaps a log of quotes."""
