"""What a report calls things: the objective by its formula, and each name with its unit."""

from rbdo.results.parts import Provenance

OWN_SCATTER = "the model's own scatter"


def with_unit(name: str, unit: str) -> str:
    return f"{name} ({unit})" if unit else name


def input_name(about: Provenance, name: str) -> str:
    """A stochastic model's seed stands for what it draws."""
    is_seed = name == "seed" and name not in about.statement.get("inputs", {})
    return OWN_SCATTER if is_seed else name


def objective_formulas(about: Provenance) -> dict[str, str]:
    """By "objective", or by "objective 1" and "objective 2"."""
    goal = about.statement.get("goal", {})
    formulas = goal.get("minimize", goal.get("maximize", "")).split(" against ")
    labels = ["objective 1", "objective 2"] if len(formulas) == 2 else ["objective"]
    return {label: text for label, text in zip(labels, formulas, strict=False) if text}


def is_maximized(about: Provenance) -> bool:
    return "maximize" in about.statement.get("goal", {})


def spelt_out(about: Provenance, label: str) -> str:
    """A label that stands for an objective becomes its formula."""
    name, comma, rest = label.partition(", after ")
    return objective_formulas(about).get(name, name) + comma + rest


def named(about: Provenance, label: str) -> str:
    """The same, with its unit."""
    return with_unit(spelt_out(about, label), about.unit(label))
