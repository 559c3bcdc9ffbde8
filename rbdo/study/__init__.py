"""One use of a problem: its runs, its goal, and an approximation of its statistics."""
