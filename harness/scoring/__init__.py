"""From a method's draws and the reference to metrics."""
