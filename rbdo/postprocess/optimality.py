"""Say what a search among discrete values has shown about optimality, and what it has not."""

import numpy as np

from rbdo.optimization.combinations import combination
from rbdo.optimization.local_model import LocalModel
from rbdo.results.text import number
from rbdo.strategies.discrete_search import DiscreteSearch, DiscreteState


def optimality(search: DiscreteSearch, state: DiscreteState, final: LocalModel) -> str:
    """The sentences for a design that the model has confirmed."""
    design = final.inputs.space.design
    whole, is_exact = search.whole(final, state), not final.prediction.fitted
    judge = "the model itself" if is_exact else "the surrogate"
    visited = {combination(design, one.inputs.design) for one in state.iterates}
    if whole.are_few:
        is_endless = np.isinf(design.upper - design.lower)[design.is_discrete].any()
        kind = "the nearest" if is_endless else "all"
        found = f"On {judge}, it is the best of {kind} {whole.count:,.0f} combinations."
    else:
        found = f"A search on {judge} found no better combination, but did not try them all."
    if not is_exact and len(visited) < whole.count:
        found += f" The model tested only {len(visited)}, so optimality is not proved."
    if state.has_contenders:
        found += " Some others are too close to call."
    if not (whole.relaxed.violations.any() or final.goal.objectives):
        best, reached = (at.summary.value(final.goal.objective) for at in (whole.relaxed, final))
        gap = f", {abs(best / reached - 1):.1%} away" if reached else ""
        found += f" With any values in between, the objective might reach {number(best, 4)}{gap}."
    return found
