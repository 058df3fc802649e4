"""What is refused where the samples are betas, or pools of trials, and so have no scans."""

from collections.abc import Callable, Iterator

from chronobold.core.cleaning_options import PreprocessOptions
from chronobold.core.hrf import CANONICAL_DELAY_S
from chronobold.core.options import default_of, documented_fields
from chronobold.datasets.bids.selection import VERSIONS
from chronobold.methods.registry import decoder_class
from chronobold.stages.config import Config


def check_scans(refuse: Callable[[str, str], None], config: Config) -> None:
    has_betas = bool(config.first_level.tool)
    if not (has_betas or config.events.pool):
        for name in (name for name, method in config.methods.items() if method.type == "pattern"):
            problem = f"`methods.{name}` decodes betas, and there are none."
            refuse(problem, "Give `first_level` or `events.pool`, or use `lsa`.")
        return
    source = "`first_level` gives betas" if has_betas else "`events.pool` makes betas"
    for name, method in config.methods.items():
        if not (method.type == "pattern" if has_betas else decoder_class(method.type).takes_betas):
            remedy = "Use `pattern`." if has_betas else "Use `lsa` or `lss`."
            refuse(f"`methods.{name}` needs the scans of single trials, and {source}.", remedy)
    if config.cv.is_within_run:
        problem = f"`cv: {config.cv.scheme}` cuts through runs, and the betas of a run share noise."
        refuse(problem, "Leave out whole runs, sessions or subjects.")
    asked = [*_needs_single_trials(config), *(_needs_scans(config) if has_betas else ())]
    for key in asked:
        refuse(f"`{key}` needs the scans of single trials, and {source}.", "Leave it out.")
    if config.events.pool and (config.models.save or config.events.unknown):
        problem = "A saved model cannot pool new trials, as that takes their labels."
        refuse(problem, "Save models in an analysis without `events.pool`.")


def _needs_single_trials(config: Config) -> Iterator[str]:
    if config.timecourse.enabled:
        yield "timecourse"
    if config.searchlight.method == "average":
        yield "searchlight.method: average"


def _needs_scans(config: Config) -> Iterator[str]:
    for field in documented_fields(PreprocessOptions):
        value = getattr(config.preprocess, field.name)
        # `confounds` of [] and a `scaling` of none ask for what is done anyway.
        if field.name != "brain_mask" and value not in (default_of(field), [], "none", None, False):
            yield f"preprocess.{field.name}"
    yield from (key for key in ("derivatives_dir", *VERSIONS) if getattr(config, key))
    given = {
        "events.merge_gap_s": config.events.merge_gap_s is not None,
        "events.offset_column": config.events.offset_column,
        "betas": config.betas.method,
        "rsa.delay_s": config.rsa.delay_s != CANONICAL_DELAY_S,
        "searchlight.delay_s": config.searchlight.delay_s != CANONICAL_DELAY_S,
    }
    given |= {f"rois.{name}.localiser": roi.localiser for name, roi in config.rois.items()}
    for name, method in config.methods.items():
        delay_s = method.params.get("delay_s", CANONICAL_DELAY_S)
        given[f"methods.{name}.delay_s"] = method.type == "pattern" and delay_s != CANONICAL_DELAY_S
    yield from (key for key, is_set in given.items() if is_set)
