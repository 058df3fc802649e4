"""`joint` with `borrow` on a group of subjects in memory, as the workflow's jobs do it."""

from functools import reduce

import numpy as np

from chronobold.evaluation.engine import CrossValidation
from chronobold.evaluation.lending import Borrowed, Loan, run_families
from chronobold.evaluation.study import Method
from chronobold.methods.features.selection import FeatureOptions
from chronobold.methods.registry import METHODS


def joint(**params):
    return Method("joint", METHODS["joint"], params, FeatureOptions(method="none"))


def borrowing(studies, labellings=None, **params):
    """Each subject's cross-validation. `labellings` has all their labels in one relabelling."""
    labellings = labellings or [study.labels for study in studies]
    orders = {str(n): [own.tolist() for own in study.labels] for n, study in enumerate(studies)}
    classes = np.unique(np.concatenate([study.classes for study in studies]))
    cases = list(zip(studies, labellings, run_families(orders).values(), strict=True))
    decoder = joint().build()
    everyone = reduce(Loan.plus, (Loan.of(decoder, *case, classes) for case in cases))
    for study, labels, families in cases:
        stored = Borrowed(decoder, families, classes)
        stored.add(study, labels, everyone)
        yield CrossValidation(study, joint(borrow=True, **params), stored)
