"""RunSet as Matplotlib figures."""
