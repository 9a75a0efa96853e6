"""The paper's experiments, and whether our runs bear them out."""
