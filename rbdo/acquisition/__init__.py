"""Rules that choose the next runs."""
