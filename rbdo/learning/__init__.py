"""Where the adaptive method runs the model next, and when it may stop."""
