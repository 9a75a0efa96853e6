"""Planning runs, carrying them out in worker processes, and storing them."""
