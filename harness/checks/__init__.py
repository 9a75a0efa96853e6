"""Holding results to thresholds."""
