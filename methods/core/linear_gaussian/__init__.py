"""Inference in a linear-Gaussian model, with hyperparameters chosen by the evidence."""
