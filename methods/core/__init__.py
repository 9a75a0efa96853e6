"""Parts that several methods share. Each folder imports only from those after it.

`engines`, `networks`, `linear_gaussian`, `residuals`.
"""
