"""Settings that the rest of a config leaves without effect.

Released configs may hold them, so they get a warning and are not refused.
"""

from collections.abc import Iterator
from dataclasses import is_dataclass

from chronobold.core.options import default_of, documented_fields
from chronobold.datasets.bids.selection import VERSIONS
from chronobold.evaluation.questions.registry import QUESTIONS
from chronobold.methods.registry import decoder_class
from chronobold.stages.config import Config

#: A setting's dotted key, its value as text, and why it has no effect; or "" if it has one.
Verdict = tuple[str, str, str]


def idle_settings(config: Config, is_simulated: bool = False) -> list[str]:
    """A sentence for each. What one analysis inherits and another uses is not idle."""
    verdicts = [each for own in config.analyses.values() or [config] for each in _verdicts(own)]
    used = {(key, value) for key, value, cause in verdicts if not cause}
    sentences = []
    for key, value, cause in verdicts:
        # One config may first simulate a dataset, and then decode it.
        if (key, value) not in used and not (is_simulated and key.startswith("simulation.")):
            sentences.append(f"`{key}` has no effect, as {cause}.")
    return list(dict.fromkeys(sentences))


def _verdicts(config: Config) -> Iterator[Verdict]:
    idle = _idle_parts(config)
    sections: dict[str, object] = {}
    for field in documented_fields(Config):
        value = getattr(config, field.name)
        if is_dataclass(value):
            sections[field.name] = value
        elif field.name in idle and value != default_of(field):
            yield field.name, repr(value), idle[field.name]
    sections |= {f"rois.{name}": roi for name, roi in config.rois.items()}
    for name, method in config.methods.items():
        sections[f"methods.{name}"] = decoder_class(method.type)(**method.params)
        if method.features != config.features:
            sections[f"methods.{name}.features"] = method.features
    for where, section in sections.items():
        for key, value, cause in _of_section(where, section):
            yield key, value, idle.get(where) or idle.get(key) or cause


def _of_section(where: str, section: object) -> Iterator[Verdict]:
    """Of the options that are not at their default, by what each declares that it `needs`."""
    for field in documented_fields(type(section)):
        value = getattr(section, field.name)
        if value == default_of(field):
            continue
        cause = ""
        for other, allowed in field.metadata["needs"].items():
            actual = getattr(section, other)
            if allowed and actual not in allowed:
                cause = f"`{where}.{other}` is {actual}"
            elif not allowed and not actual:
                cause = f"`{where}.{other}` is not set"
        yield f"{where}.{field.name}", repr(value), cause


def _idle_parts(config: Config) -> dict[str, str]:
    """The sections and keys that other sections leave without effect, each with the cause."""
    idle = {}
    if config.bids_dir:
        idle["download"] = "`bids_dir` gives the dataset"
    else:
        idle |= dict.fromkeys(VERSIONS, "there is no `bids_dir`")
    if config.bids_dir or config.download.dataset:
        idle["simulation"] = "the dataset is not simulated by this run"
    if not config.loula_simulation.n_repetitions:
        idle["loula_simulation"] = "`loula_simulation.n_repetitions` is 0"
    if not config.paper.figures:
        idle["paper"] = "`paper.figures` is empty"
    if not config.permutations:
        sections = (getattr(config, name) for name in ("timecourse", "rsa", *QUESTIONS))
        if not any(section.permutations for section in sections):
            key = "inference.per_job" if config.searchlight.permutations else "inference"
            idle[key] = "there are no `permutations`"
    methods = config.methods.values()
    if not any(decoder_class(method.type)(**method.params).needs_shift for method in methods):
        cause = "no method has `shift_s: optimal`"
        idle |= {f"label_shift.{key}": cause for key in ("range_s", "step_s", "criterion", "roi")}
    if not any(method.type in ("scanwise", "cnn") for method in methods):
        idle["label_shift"] = "no method classifies single scans"
    is_taken = any(method.features == config.features for method in methods)
    if not (is_taken or (config.timecourse.enabled and not config.timecourse.methods)):
        idle["features"] = "every method has its own, or like `joint` takes none but its own"
    return idle


def dropped_options(study: Config, analysis: Config) -> list[str]:
    """A sentence for each method whose top-level options an analysis's list of methods drops."""
    sentences = []
    for name, own in analysis.methods.items():
        shared = study.methods.get(name)
        if shared is None:
            continue
        dropped = [key for key in shared.differences(own) if key not in own.params]
        if own.features != analysis.features or shared.features == study.features:
            dropped = [key for key in dropped if key != "features"]
        if dropped:
            sentences.append(
                f"Here `{name}` is another method than at the top level: a list of `methods` "
                f"drops the options given there ({', '.join(dropped)}). To keep them, move "
                "`methods` from the top level into each analysis, as a mapping."
            )
    return sentences
