"""Why a loop ends. A solve's status and message are made from this, and an analysis's warning."""

from enum import Enum, auto


class StopReason(Enum):
    CONFIRMED = auto()
    """All that the strategy is after is within the tolerance."""
    UNCHECKED = auto()
    """The method, or the budget, allows no fresh run."""
    OUT_OF_RUNS = auto()
    INTERRUPTED = auto()

    # At a fixed design
    INCURABLE_DOUBT = auto()
    TOO_ROUGH = auto()
    """The rounds that are left could not narrow some interval enough."""
    SAMPLING_LIMIT = auto()
    """The same where no run would help, since no statistic rests on a surrogate."""

    # In a search
    NOT_CONVERGED = auto()
    INFEASIBLE = auto()
    OBJECTIVE_UNKNOWABLE = auto()
    CONSTRAINT_UNCONFIRMED = auto()
    OBJECTIVE_UNCONFIRMED = auto()
    COSTLY_BACK_OFF = auto()
    """The design is safe only by keeping far from its limits."""
    BLIND_TO_SCATTER = auto()
    """The surrogate cannot see what the design does to the objective."""
    NO_ROOM = auto()
    """The constraints are met only within their tolerance."""
    DRIVER_FAILED = auto()
    WORSE_CASE = auto()
    """Some values of the intervals are worse than those that the search follows."""

    # In an exploration of the whole design box
    EXPLORED = auto()
