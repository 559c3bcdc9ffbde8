"""Which limit fails: the ways in which each event of several conditions goes wrong."""

from scipy import special

from rbdo.reports.markup import Html, bar, joined, note, shown, table, tag
from rbdo.reports.names import spelt_out
from rbdo.results.details import Breakdown
from rbdo.results.outcome import Outcome
from rbdo.results.text import likeliest_way

_RAREST = 1e-10  # no run has tested the surrogate so far out
_MOST_ROWS = 6


def mode_tables(outcome: Outcome) -> Html:
    if not (breakdowns := outcome._ways_to_fail()):
        return Html()
    words = (
        "Each condition alone is estimated on the surrogate, and the model has checked none by "
        "itself. The rarer ones are rough. Shares may sum to more than 100 %, since limits can "
        "fail together."
    )
    if len(outcome.failed_runs) > outcome.lost_runs:
        words += " A failed run counts in each."
    is_confirmed = outcome.status in ("optimal", "trusted")
    parts = [
        _breakdown(spelt_out(outcome.about, one.formula), one, is_confirmed) for one in breakdowns
    ]
    return joined([tag("h3", "Which limit fails?"), *parts, note(words)])


def _breakdown(name: str, one: Breakdown, is_confirmed: bool) -> Html:
    shares = [one.share(way) for way in one.ways]
    has_shares = shares[0] is not None
    rows = [
        [way, shown(chance, digits=2) if chance >= _RAREST else f"below {_RAREST:g}"]
        + ([] if share is None else [bar(share)])
        for (way, chance), share in zip(one.ways.items(), shares, strict=True)
    ]
    heading = ["rejected where" if one.is_yield else "condition", "probability alone (estimate)"]
    heading += [f"share of the {one.noun}"] * has_shares
    lead = ["In ", name, ", ", tag("b", likeliest_way(one)), "."]
    if is_confirmed and _RAREST < one.risk < 1:
        lead += [f" The {one.noun} have a probability of ", shown(one.risk, digits=3), " in all,"]
        lead += [f" which is a reliability index of {-special.ndtri(one.risk):.2f}."]
    more = note(
        f"{one.left_out:,} others are left out. These were the nearest to failing."
        * bool(one.left_out)
    )
    listed = table(heading, rows, _MOST_ROWS, "more conditions")
    return tag("div", tag("p", *lead), listed, more, class_="modes")
