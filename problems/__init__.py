"""The packaged problems. `rbdo.load(name)` builds one."""

CATALOGUE = {
    "ten-bar-truss": ("ten_bar", "Lightest truss for a failure probability (Rahman 2009)"),
    "three-hole-bracket": (
        "bracket",
        "Robust shape of a plate, by finite elements (Rahman and Ren 2014)",
    ),
}
"""For each name, the module whose function of that name builds it, and what it is."""
