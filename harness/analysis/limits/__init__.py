"""Judging results against thresholds, and proposing thresholds."""
