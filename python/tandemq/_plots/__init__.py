"""Figures. Matplotlib is loaded on first use, and its global settings are left alone."""
