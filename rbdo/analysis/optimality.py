"""Say what a search among discrete values has shown about optimality, and what it has not."""

from rbdo.optimization.choices import ChoiceSearch
from rbdo.optimization.combinations import combination
from rbdo.results.text import number


def optimality(search: ChoiceSearch) -> str:
    """The sentences for a design that the model has confirmed."""
    final, design = search.verdict.local, search.design
    whole, is_exact = search.whole(final), not final.prediction.fitted
    judge = "the formulas or the model itself" if is_exact else "the surrogate"
    visited = {combination(design, visit.verdict.local.state.design) for visit in search.visits}
    if whole.are_few:
        found = f"It is the best of {whole.count:,.0f} combinations, each compared on {judge}."
    else:
        found = f"A search on {judge} found no better combination, but did not try them all."
    if not is_exact:
        found += f" The model tested {len(visited)}, so optimality is not proved."
    if search.left_in_doubt:
        found += " Some others are too close to call."
    if not whole.relaxed.violations.any():
        best, reached = (at.summary.value(final.goal.objective) for at in (whole.relaxed, final))
        gap = f", {abs(reached / best - 1):.1%} away" if best else ""
        found += f" With any values in between, the objective would reach {number(best, 4)}{gap}."
    return found
