"""Estimators: from a cheap function of points to statistics and their derivatives."""
