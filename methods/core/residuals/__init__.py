"""A model's residuals: where they are evaluated, what they read, and how large they are."""
