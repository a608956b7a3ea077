"""The package against brute force, on seeded random small models. See `make differential`."""
