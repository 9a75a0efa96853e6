"""Solving a fitted equation forward in time, once for each posterior draw."""
