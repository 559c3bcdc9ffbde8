"""Verifiers, which turn runs into intervals for the statistics."""
