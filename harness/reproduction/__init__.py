"""The paper's experiments, run again and judged."""
