"""A checked, immutable model, and the operator's view of its states."""
