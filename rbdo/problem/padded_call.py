"""The call of a model that takes an array of which some elements never vary."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from rbdo.arrays import Array
from rbdo.models.call import Call, Job, Outcome
from rbdo.models.fingerprint import digest


@dataclass(frozen=True)
class PaddedCall(Call):
    """`places` count the `padding` as columns after the point's own. No method sees it."""

    padding: Array = field(kw_only=True)

    def named(self, point: Array) -> dict[str, Any]:
        return super().named(np.append(point, self.padding))

    def fingerprint(self, of_model: str | None = None) -> str:
        return digest(super().fingerprint(of_model), self.padding)

    def __call__(self, job: Job) -> Outcome:
        count, width = job.points.shape
        points = np.hstack([job.points, np.tile(self.padding, (count, 1))])
        found = super().__call__(replace(job, points=points))
        if found.slopes is None:
            return found
        return replace(found, slopes={name: by[..., :width] for name, by in found.slopes.items()})
