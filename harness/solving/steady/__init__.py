"""Solving a fitted boundary value problem, once for each posterior draw."""
