"""The `generated` suite, in which a seed draws the system itself."""
