"""Run a method on a problem at one design, and gather what the result and its report show."""
