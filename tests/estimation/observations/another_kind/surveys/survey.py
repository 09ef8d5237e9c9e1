from dataclasses import dataclass

from estimation.observations.surveys.term import SurveyTerm
from numpy.typing import NDArray

from estimation.observations.observation import Observation


@dataclass(frozen=True)
class Survey(Observation):
    kind = "surveys"
    warnings = ()

    name: str
    file: str
    chance: str
    positive: NDArray
    tested: NDArray

    def likelihood_term(self, context):
        return SurveyTerm(context.model, self.chance, self.positive, self.tested)

    def fitted_data(self, clock):
        return {"counts": [self.positive, self.tested]}

    def facts(self):
        return {"people": int(self.tested.sum()), "positive": int(self.positive.sum())}

    def inputs_used(self, model):
        return {self.chance}
