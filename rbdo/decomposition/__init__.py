"""Dimensional decomposition: bases, expansions in them, and the runs that determine these."""
