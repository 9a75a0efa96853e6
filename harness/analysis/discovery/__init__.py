"""From the posterior of a correction to a short formula."""
