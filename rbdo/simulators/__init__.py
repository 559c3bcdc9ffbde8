"""The user's model: a function, a command or runs by hand, and its fingerprint."""
