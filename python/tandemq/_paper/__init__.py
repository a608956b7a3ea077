"""Suk and Wang's experiments, computed afresh, and some that go beyond them."""
