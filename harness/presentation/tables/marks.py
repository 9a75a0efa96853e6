"""What the marks in tables mean."""

OURS_NOTE = "† marks this project's own methods, which are not in the paper."
SPREAD_NOTE = "error_over_std is 1 for a band of the right width, and above 1 for too narrow a one."
