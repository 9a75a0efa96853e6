"""One thin module for each command: the functions that `harness` exports."""
