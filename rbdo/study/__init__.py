"""One use of a problem: its runs, its formulas with their statistics, and an analysis."""
