"""Checks of an approximation against fresh runs of the model itself."""
