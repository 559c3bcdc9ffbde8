"""What the user states, and its layout as columns of numbers."""
