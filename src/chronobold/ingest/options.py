"""Settings that say which runs to read, and what their events mean."""

from dataclasses import dataclass

from chronobold.options import NonNegative, option


@dataclass(frozen=True, kw_only=True)
class DatasetOptions:
    """Where the study is, and which of its runs to use."""

    bids_dir: str | None = option(None, "The BIDS dataset. Left out, a study is simulated.")
    derivatives_dir: str | None = option(
        None, "fMRIPrep's output. Left out, the images in `bids_dir` are used as they are."
    )
    participants: list[str] | None = option(None, "Labels such as `01`. Default: all.")
    sessions: list[str] | None = option(None, "Session labels. Default: all.")
    runs: list[str] | None = option(None, "Run numbers. Default: all.")
    exclude: list[str] = option(
        [], "Runs to leave out, by their entities, such as `sub-03_run-2` or `sub-07`."
    )
    task: str | None = option(None, "The task, where the dataset has several.")
    space: str | None = option(None, "The images' space, where the dataset has several.")
    res: str | None = option(None, "The `res` entity, where the dataset has several.")
    cohort: str | None = option(None, "The template's `cohort`, where the dataset has several.")
    acq: str | None = option(None, "Use only runs with this `acq` entity.")
    ce: str | None = option(None, "Use only runs with this `ce` entity.")
    rec: str | None = option(None, "The `rec` entity, where the dataset has several.")
    dir: str | None = option(None, "Use only runs with this `dir` entity.")
    echo: str | None = option(None, "The echo, where there are several and no combined image.")
    part: str | None = option(None, "The `part` entity. Default: the magnitude.")
    desc: str | None = option(None, "The images' `desc` entity. Default: `preproc`.")


@dataclass(frozen=True, kw_only=True)
class EventOptions:
    """Which events are decoded, and as what."""

    label_column: str = option("trial_type", "The column that holds each event's label.")
    classes: dict[str, list[str]] | list[str] | None = option(
        None,
        "The labels to decode, or class names with the labels that each merges. Default: every "
        "label. Other labelled events stay in the model as nuisance; `n/a` events are rest.",
    )
    unknown: list[str] = option(
        [],
        "Labels of trials whose class is not known. They train nothing, and models fitted on the "
        "other runs predict them.",
    )
    merge_gap_s: NonNegative | None = option(
        None, "Join events of one class into a block when they are at most this far apart."
    )
    offset_column: str | None = option(
        None, "A column of seconds to add to each onset, such as a fixation period."
    )
