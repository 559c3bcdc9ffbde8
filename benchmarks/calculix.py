"""Both CalculiX studies, beside the built-in models."""

import rbdo

MEANS = {"modulus": 182_700, "alpha": 8.073, "exponent": 3.8, "load": 28_000}

if __name__ == "__main__":
    for name in ("ten-bar-truss", "ten-bar-calculix"):
        print(rbdo.solve(rbdo.load(name)), end="\n\n")
    print("finer mesh", rbdo.load("cracked-cylinder-calculix", refinement=2).model(**MEANS))
    for name in ("cracked-cylinder", "cracked-cylinder-calculix"):
        problem = rbdo.load(name)
        print(
            "at the means",
            problem.model(**MEANS),
            "elastic",
            problem.model(**MEANS | {"alpha": 1e-9}),
        )
        for method in ("rdd", "adaptive"):
            print(rbdo.analyze(problem, method=method, workers=2), end="\n\n", flush=True)
