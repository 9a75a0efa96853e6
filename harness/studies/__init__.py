"""A user's own equation and data: fit, forecast, discover."""
