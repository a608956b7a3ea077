"""One page for a manager: the verdict, the price list, the line, and what was assumed."""
