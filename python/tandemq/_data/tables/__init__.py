"""These modules read and write tables, and know nothing of what their columns mean."""
