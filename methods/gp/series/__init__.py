"""The fields as one global series each: for steady problems, sources and several dimensions."""
