"""Which forms of surrogate compete for a response, and how the winner is chosen."""

from dataclasses import dataclass, replace


@dataclass(frozen=True)
class FitSettings:
    """A count of 0, or False, switches a form off."""

    seed: int = 0
    """For the searches that start at random."""

    # The score of a fit's leave-one-out errors
    wild: float = 0.1
    """The share of them that is capped: about that of probes, far from where the fit matters."""
    latest: float = 5
    """How much more the last run counts than the first."""
    finalists: int = 2
    """Trends that go on to a costlier search."""

    # Forms from earlier rounds
    keeps_until: float = 1.5
    """A form is chosen anew once the runs have grown by this factor. With 1, in every round."""
    contradicted: float = 2.0
    """And once its mean error has grown by this factor."""
    retuning: int = 4
    """Evaluations of the likelihood, by which a kernel that is kept follows the new runs."""

    # Trends
    transforms_response: bool = True
    full_search: tuple[int, int] = (8, 100)
    """Up to so many inputs and runs, every pair of transforms is searched for interactions."""
    tries_exact_sums: bool = True
    """Whether a plane and a sum of parabolas are tried whole, as a greedy path can miss them."""
    most_multiplied: int = 60
    """Inputs, for a sum of some times a power law of the others."""
    doubts_poles: bool = True
    """Whether a reciprocal is believed only if it is exact, or if runs lie on both its sides."""

    # Gaussian processes
    most_ridges: int = 3
    runs_per_ridge_entry: int = 4
    close: float = 1.4
    """Up to this ratio of errors, two fits are about as good."""
    fine: float = 1e-3
    """Of a response's spread. A fit to gradients with less error needs no fit to values beside it."""

    # Kinks and jumps
    most_kinked: tuple[int, int] = (16, 4)
    """Inputs, for the largest of several planes, and of several quadrics."""
    within_reach: float = 5
    """A process can mend such a fit, if its error is at most so many times a smooth one's."""
    kink_gain: float = 2.5
    """A false piece makes up a failure region, so such a fit must win by this factor."""
    censors: bool = True
    """Whether runs on a plateau bound the fit of those off it."""
    splits_at_gaps: bool = True
    most_switched: int = 16
    """Inputs, for a split into two regimes that are each a plane."""

    # Many responses
    own_fits: tuple[int, int] = (3, 24)
    """The least and the most responses that get a fit of their own. The rest share a process."""
    fitting_work: float = 40_000
    """Between those, as many as take a few seconds: responses times runs times the root of inputs."""

    def quicker(self) -> "FitSettings":
        """For the responses past the first few."""
        return replace(
            self,
            finalists=1,
            most_ridges=0,
            full_search=(0, 0),
            most_switched=0,
        )
