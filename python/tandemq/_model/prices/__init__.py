"""Menus, intervals and policies, with their entry rates. Nothing here solves a line."""
