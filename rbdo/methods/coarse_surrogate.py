"""The adaptive method's surrogate model, for a problem that has a coarse model too."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rbdo.acquisition.initial_design import StarDesign
from rbdo.execution.dataset import Runs
from rbdo.methods.adaptive_surrogate import AdaptiveSurrogate
from rbdo.problem.inputs_at_design import InputsAtDesign
from rbdo.study.coarse import coarse_outputs, coarse_runs, run_coarse
from rbdo.study.distance import run_distances
from rbdo.study.study import Study
from rbdo.surrogate.aided import Aid, AidedSurrogate, multiple
from rbdo.surrogate.forms import Form, Forms
from rbdo.surrogate.run_surrogate import RunSurrogate
from rbdo.surrogate.surrogate import SURVIVAL

_GOLDEN = (np.sqrt(5) - 1) / 2  # its multiples spread evenly


@dataclass(frozen=True)
class CoarseAided(AdaptiveSurrogate):
    """Each run of the model is paired with a coarse one. An output is aided only if that pays."""

    gain: float = 0.7
    """The rest must be fitted with less than this share of the whole output's error."""
    small: float = 0.2
    """Or it must have less than this share of that one's scatter."""
    most_coarse: int = 1200
    """Runs that the coarse model's fit takes: those beside the model's, and a share of the rest."""
    first_coarse: int = 8
    """Runs of the coarse model for each argument, once it has proved useful."""

    def _learnt(
        self,
        study: Study,
        inputs: InputsAtDesign,
        runs: Runs,
        forms: Forms,
        read: Sequence[int],
        telling: int,
    ) -> RunSurrogate:
        def fitted(
            kind: type[RunSurrogate], own: Runs, k: int, columns: Sequence[int]
        ) -> RunSurrogate:
            earlier = {c: forms[key] for c in (SURVIVAL, *columns) if (key := _key(c, k)) in forms}
            total = len(coarse_runs(study)) if k == 1 else len(study.training())
            # The rest is a small difference about 0, whose logarithm or reciprocal would soar.
            plain = replace(self.settings, transforms_response=False, most_multiplied=0)
            found = (replace(self, settings=plain) if k == 2 else self)._unfitted(
                kind, study, inputs, own, earlier, total
            )
            found.prepare(columns, min(telling, len(columns)))
            return found

        whole = fitted(AidedSurrogate, runs, 0, read)
        assert isinstance(whole, AidedSurrogate)
        parts: list[RunSurrogate] = [whole]
        paired = coarse_outputs(study, runs.x)
        is_paired = ~np.isnan(paired[:, read] + runs.y[:, read]).any(axis=1)
        factors = {c: multiple(paired[is_paired, c], runs.y[is_paired, c]) for c in read}
        if is_paired.mean() > 0.5 and (factors := {c: f for c, f in factors.items() if f}):
            left = np.nan_to_num(runs.y)
            for column, factor in factors.items():
                left[:, column] -= factor * paired[:, column]
            rest = fitted(RunSurrogate, replace(runs, y=left)[is_paired], 2, [*factors])
            factors = {c: f for c, f in factors.items() if self._pays(whole, rest, c)}
            parts = [whole, whole, rest]
            if factors:
                parts[1] = fitted(
                    RunSurrogate, self._coarse(study, inputs, [*factors]), 1, [*factors]
                )
                whole.aid = Aid(factors, parts[1], rest)
        whole.earlier, whole.forms = forms, _joined(parts)
        return whole

    def _pays(self, whole: RunSurrogate, rest: RunSurrogate, column: int) -> bool:
        """If the rest is much smaller than the whole, or much better fitted. Nothing betters an
        exact fit."""
        is_small = bool(rest.y[:, column].std() < self.small * whole.y[:, column].std())
        if not (column in whole.forms and column in rest.forms):  # it shares a fit with others
            return is_small
        error = whole.forms[column].error
        return bool(error) and (is_small or rest.forms[column].error < self.gain * error)

    def _coarse(self, study: Study, inputs: InputsAtDesign, columns: list[int]) -> Runs:
        if len(coarse_runs(study)) < (least := self.first_coarse * len(study.arguments)):
            first = StarDesign(least_runs=least).plan(study, inputs, 0.1)
            run_coarse(study, first)
        runs = coarse_runs(study)
        runs = runs[~np.isnan(runs.y[:, columns].sum(axis=1))]
        is_far = run_distances(study, inputs, runs.x) > self.within
        # The same ones serve from round to round, or the fit would change by their choice alone.
        lots = np.mod(np.arange(len(runs)) * _GOLDEN, 1) - study.evaluator.has_run(runs.x)
        kept = np.argsort(lots + 2 * is_far)[: self.most_coarse]
        return replace(runs, y=np.nan_to_num(runs.y))[np.sort(kept)]


def _key(column: int, part: int) -> int:
    """Of a form: the output's own column for the model (part 0). The coarse model (1) and the rest
    (2) take turns below those."""
    return SURVIVAL - 2 * (column - SURVIVAL) - part if part else column


def _joined(parts: Sequence[RunSurrogate]) -> dict[int, Form]:
    found: dict[int, Form] = {}
    for k, part in enumerate(parts):
        if not k or part is not parts[0]:
            found |= {_key(column, k): form for column, form in part.forms.items()}
    return found
