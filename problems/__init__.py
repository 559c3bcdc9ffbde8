"""The packaged problems. `rbdo.load(name)` builds one."""

CATALOGUE = {
    "ten-bar-truss": ("ten_bar", "Lightest truss for a failure probability (Rahman 2009)"),
}
"""For each name, the module whose function of that name builds it, and what it is."""
