"""A run on disk, a run opened again, and the other files of a results folder."""
