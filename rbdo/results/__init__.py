"""Results, and their stored form."""
