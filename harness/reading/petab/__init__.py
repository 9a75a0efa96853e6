"""PEtab problems (Schmiester et al., 2021), translated into a model file and its table."""
