"""Public functions that stand on the whole package: `load`, `ask` and `tell`."""
