"""Metrics from a method's draws, against the reference or against held-out observations."""
