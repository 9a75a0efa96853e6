"""The library of terms, and the search for formulas on a Gaussian likelihood."""
