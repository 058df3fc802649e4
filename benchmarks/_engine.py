"""Short ways into the engine, for studies that are in memory."""

import numpy as np

from chronobold.core.hrf import CANONICAL_DELAY_S
from chronobold.evaluation.engine import CrossValidation, scores
from chronobold.evaluation.questions.decode import Decode
from chronobold.evaluation.searchlight.scorers import Linear, fold_delays


def scores_under(validation: CrossValidation, labellings) -> dict[str, np.ndarray]:
    """By subject, the decoding score under each labelling."""
    (found,) = scores(Decode(), [validation], labellings)
    return {name: np.array([each[name].value for each in found]) for name in found[0]}


def decoding(method: str, delay_s=CANONICAL_DELAY_S):
    """The `Scoring` of the searchlight's own decoder."""
    return lambda study, labellings: Linear(method, fold_delays(study, delay_s))(study, labellings)
