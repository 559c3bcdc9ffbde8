"""What is worked out from a finished study, at no run: design points, curves, report data."""
