"""Conclusions from stored runs: rankings, verdicts, limits and formulas."""
