"""The adaptive stand-in: a sparse polynomial trend plus a Gaussian process, fitted to any runs."""
