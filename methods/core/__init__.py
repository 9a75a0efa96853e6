"""Parts that several methods share. Only the modules named after an engine import one."""
