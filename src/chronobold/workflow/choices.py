"""What is refused of a multiverse: each specification must be a config that could run alone."""

from collections.abc import Iterator
from dataclasses import replace

from chronobold.core.errors import InputError
from chronobold.stages.plan import Plan
from chronobold.stages.specifications import (
    MOST_SPECIFICATIONS,
    choices_of,
    cleanings_of,
    count_of,
    main_cleaning,
    specifications,
)
from chronobold.workflow.compatibility import check_compatibility
from chronobold.workflow.spaces import misfit_errors

_APART = "Compare such choices as `analyses`."


def multiverse_errors(plan: Plan) -> list[InputError]:
    if not plan.config.multiverse:
        return []
    if (count := count_of(plan)) > MOST_SPECIFICATIONS:
        problem = f"It has {count:,} specifications. The limit is {MOST_SPECIFICATIONS:,}."
        return [InputError("multiverse", problem, "List fewer values or `methods`.")]
    found = list(_conflicts(plan))
    try:
        found = found or list(dict.fromkeys(_of_specifications(plan)))
    except ValueError as error:
        found.append((f"In some specifications, {error}.", "List values that all go together."))
    return [InputError("multiverse", *each) for each in found] or _of_cleanings(plan)


def _conflicts(plan: Plan) -> Iterator[tuple[str, str]]:
    config, keys = plan.config, choices_of(plan)
    if not (plan.rois and plan.methods):
        yield "It decodes whole ROIs, and the analysis decodes none.", "Add an ROI without `each`."
    if not keys:
        yield "None of the `standard` choices applies to this study.", "List your own."
    if config.label_shift.roi:
        yield "Each specification fits its own shift, and not `label_shift.roi`'s.", _APART
    has_localiser = any(config.rois[name].localiser for name in plan.rois.values())
    if has_localiser and any(key.startswith("preprocess.") for key in keys):
        yield "Another cleaning would change an ROI's `localiser` too.", _APART
    if config.permutations and any(key.startswith("preprocess.censor") for key in keys):
        problem = "Censoring changes the trials, so the specifications cannot share relabellings."
        yield problem, "Leave out `permutations`, and the subjects' signs are flipped."


def _of_specifications(plan: Plan) -> list[tuple[str, str]]:
    found: list[tuple[str, str]] = []
    every = specifications(plan)
    for each in every:
        config = replace(
            plan.config,
            preprocess=each.cleaning,
            methods=plan.config.methods | {each.method: each.options},
        )
        check_compatibility(lambda *refusal: found.append(refusal), config)
        for error in misfit_errors(replace(plan, config=config)):
            found.append((f"`{error.source}`: {error.problem}", error.remedy))
    has_features = any(key.startswith("features.") for key in choices_of(plan))
    if has_features and all(
        s.options.features == plan.config.methods[s.method].features for s in every
    ):
        found.append(("Its keys of `features` change no method's features.", "Leave them out."))
    return found


def _of_cleanings(plan: Plan) -> list[InputError]:
    """As the survey checks the study's own cleaning."""
    from chronobold.datasets.bids.survey import survey

    checked = [replace(main_cleaning(plan), smoothing_fwhm_mm=None)]
    for each in cleanings_of(plan):
        if (cleaning := replace(each, smoothing_fwhm_mm=None)) in checked or plan.makes_dataset:
            continue
        checked.append(cleaning)
        try:
            survey(plan.config, None, cleaning)
        except InputError as error:
            return [InputError(f"{error.source}, in `multiverse`", error.problem, error.remedy)]
    return []
