"""The packaged problems. `rbdo.load(name)` builds one."""

CATALOGUE = {
    "ten-bar-truss": ("trusses", "solve    Lightest truss for a failure probability"),
    "three-hole-bracket": ("bracket", "solve    Robust shape of a plate, by finite elements"),
    "youn-choi": ("classics", "solve    Two means and three curved limits"),
    "short-column": ("classics", "solve    A section under correlated loads"),
    "cantilever": ("classics", "solve    A beam limited in stress and deflection"),
    "column-buckling": ("classics", "solve    Euler buckling, with a closed-form optimum"),
    "speed-reducer": ("classics", "solve    A gearbox with eleven limits"),
    "quadratic-moments": ("functions", "analyze  Three moments of a quadratic"),
    "ten-inputs": ("functions", "analyze  Reciprocal of a sum of 10 normals"),
    "hundred-inputs": ("functions", "analyze  Reciprocal of a sum of 100 normals"),
    "hundred-inputs-correlated": ("functions", "analyze  The same, correlated"),
    "portal-frame": ("functions", "analyze  Three plastic mechanisms in series"),
    "cracked-cylinder": ("cylinder", "analyze  Fracture of a pipe, by the handbook's J"),
    "oakley-ohagan": ("functions", "analyze  Moments of a function of 15 normals"),
    "cubic-exponential": ("functions", "analyze  Cubic of four exponential inputs"),
    "cubic-weibull": ("functions", "analyze  Cubic of four Weibull inputs"),
    "lognormal-sum": ("functions", "analyze  Weighted sum of six lognormals"),
    "twenty-one-bar-truss": ("trusses", "analyze  System reliability of a six-bay truss"),
    "wei-quartic": ("functions", "analyze  A quartic margin that misleads FORM and SORM"),
    "wei-ten-bar": ("trusses", "analyze  The ten-bar truss with normal areas"),
    "two-variable-cubic": ("functions", "analyze  A cubic margin with a strong interaction"),
    "isolated-building": ("building", "analyze  A building under a pulse, by time integration"),
}
"""For each name, the module whose function of that name builds it, and its command and subject."""
