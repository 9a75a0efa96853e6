"""Training on JAX and on PyTorch. No other part of `methods.core` imports either."""
