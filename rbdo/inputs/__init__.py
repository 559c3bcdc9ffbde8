"""Random inputs: their families, their joint law, and its derivatives by each parameter."""
