"""Physics-informed networks and their losses, on NumPy, JAX or PyTorch arrays."""
