"""Intervals for a surrogate's statistics, from fresh runs of the model itself."""
