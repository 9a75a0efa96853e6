"""Solving a fitted model forward in time, for each posterior draw."""
