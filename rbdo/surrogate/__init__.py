"""The adaptive surrogate: a sparse polynomial trend plus a Gaussian process, fitted to any runs."""
