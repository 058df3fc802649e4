"""Many specifications of one analysis: their scores, and tests that allow for trying them all."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from chronobold.core.arrays import Row
from chronobold.evaluation.engine import CrossValidation, held_out, null_scores
from chronobold.evaluation.inference import Inference, SubjectScore
from chronobold.evaluation.questions.decode import Decode, scored
from chronobold.evaluation.relabelling import Relabelling
from chronobold.evaluation.study import Method, Study
from chronobold.evaluation.transfer import training_sd
from chronobold.methods.features.selection import EstimateCache


def specification_scores(
    study: Study, methods: Sequence[Method], relabellings: Sequence[Relabelling], permutations: int
) -> Iterator[list[SubjectScore]]:
    """For each of the `methods`, every subject's. Their selectors share the trials' estimates."""
    estimates, known = EstimateCache(), dict[str, list[SubjectScore]]()
    for method in methods:
        if (key := repr(method)) not in known:
            validation = CrossValidation(study, method, estimates=estimates)
            known[key] = list(_scores(validation, relabellings, permutations))
        yield known[key]


def _scores(
    validation: CrossValidation, relabellings: Sequence[Relabelling], permutations: int
) -> Iterator[SubjectScore]:
    study, numbers = validation.study, range(1, permutations + 1)
    ((found,),) = held_out(Decode(), [validation], [study.labels])
    nulls = null_scores(Decode(), [validation], relabellings, numbers)[0] if numbers else {}
    for subject, own in found.by_subject().items():
        result = scored(own, with_stimuli=True)
        if study.is_crossed:
            result = replace(result, training_sd=training_sd(study)[subject])
        figures = result.score, result.score_chance
        yield SubjectScore(
            subject, "", *figures, null=nulls.get(subject), interval=result.interval()
        )


def specification_tests(
    scores: Sequence[SubjectScore], inference: Inference, limits: tuple[float, float]
) -> dict[str, Row]:
    """By part, of which each is a specification in an ROI.

    `p_corrected` compares it with the strongest of them all, under each relabelling or sign flip.
    """
    by_part: dict[str, list[SubjectScore]] = {}
    for each in scores:
        by_part.setdefault(each.part, []).append(each)
    corrected, found = inference.familywise(scores), {}
    for part, own in by_part.items():
        test = inference.of_group(own, limits=limits)
        row = {name: test[name] for name in ("n_subjects", "score", "ci_low", "ci_high", "chance")}
        row |= {
            "p_value": test["p_value"],
            "p_corrected": np.maximum(corrected[part], test["p_value"]),
        }
        found[part] = row | inference.claim(own).columns
    return found


def curve_test(scores: Sequence[SubjectScore], inference: Inference) -> Row:
    """Whether the mean of one ROI's specifications is above chance (Simonsohn et al. 2020)."""
    means = []
    for subject in dict.fromkeys(each.subject for each in scores):
        own = [each for each in scores if each.subject == subject]
        score, chance = np.mean([(each.score, each.chance) for each in own], axis=0)
        drawn = [each.null for each in own if each.null is not None]
        null = np.mean(drawn, axis=0) if drawn else None
        means.append(SubjectScore(subject, "", score, chance, own[0].confounding, null))
    score, chance = np.mean([(each.score, each.chance) for each in means], axis=0)
    p_value = inference.familywise(means)[""]
    test = "sign flips" if means[0].null is None else "relabellings"
    row = {"score": score, "chance": chance, "test": test * bool(np.isfinite(p_value))}
    return row | {"p_value": p_value} | inference.claim(means).columns
