"""The runs of a five-point sweep of the truss, beside those of five separate solves."""

from dataclasses import replace

import rbdo

ALLOWED = [1e-2, 1e-3, 1e-4, 1e-5, 1e-6]

if __name__ == "__main__":
    problem = rbdo.load("ten-bar-truss")
    shared = rbdo.sweep(problem, "allowed", ALLOWED)
    print(shared)
    separate = [
        rbdo.solve(replace(problem, parameters={**problem.parameters, "allowed": allowed})).runs
        for allowed in ALLOWED
    ]
    print(f"separate solves: {separate}; the sweep takes {shared.runs / sum(separate):.0%} of them")
