"""Solving a fitted equation forward in time or as a steady problem, once for each draw."""
