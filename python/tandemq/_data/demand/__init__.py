"""Demand from data: from quotes or reservation prices to a falling acceptance curve."""
