"""Planning runs, and carrying them out in worker processes or on a cluster."""
