"""The one loop, its parts' protocols, its state and its reasons to stop."""
