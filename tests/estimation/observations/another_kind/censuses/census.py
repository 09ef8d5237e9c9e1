from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from estimation.observations.noise import FAMILIES
from estimation.observations.path_observation import PathObservation
from estimation.observations.series.readout import Readout
from estimation.observations.series.term import SeriesTerm
from simulators.language.expressions import Formula


@dataclass(frozen=True)
class Census(PathObservation):
    """It borrows a series' kernel, so that the tests compile nothing more."""

    kind = "censuses"
    warnings = ()

    name: str
    file: str
    measures: Formula
    times: NDArray
    values: NDArray
    upper: NDArray

    def observed(self):
        return self

    def readout(self, days_per_unit):
        return Readout.without_delay(self.times, self.times, np.ones((len(self.times), 2), dtype=int))

    def sample(self, means, settings, rng):
        return rng.poisson(means)

    def likelihood_term(self, context):
        noise = FAMILIES["poisson"]()
        return SeriesTerm(
            outputs=[context.model.expand(self.measures.expr)],
            row_times=self.times,
            readout=self.readout(context.days_per_unit),
            noise=noise,
            least=self.values,
            most=self.upper,
            gaps=np.ones(len(self.times)),
            settings=noise.density_settings(),
        )

    def fitted_data(self, clock):
        return {"rows": [self.times, self.values]}

    def facts(self):
        return {"counts": len(self.times)}
