"""The user's model, and the one place through which its runs pass."""
