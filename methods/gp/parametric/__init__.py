"""Fits with a formula in place of each correction, started from a local fit of the corrections."""
