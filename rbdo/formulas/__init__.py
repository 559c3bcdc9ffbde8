"""The formula language: text to syntax trees, to scalar terms, to numbers."""
