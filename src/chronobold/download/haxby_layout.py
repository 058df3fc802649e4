"""The files of the Haxby dataset as BIDS, known before it is downloaded."""

from chronobold.ingest.sources import RunSource

SUBJECTS = ("1", "2", "3", "4", "5", "6")
CLASSES = ("bottle", "cat", "chair", "face", "house", "scissors", "scrambledpix", "shoe")
TR_S = 2.5
_TASK = "task-objectviewing"
_SHAPE = (40, 64, 64, 121)
# Plans use it only to tell whether grids are equal.
_AFFINE = ((3.5, 0, 0, 0), (0, 3.75, 0, 0), (0, 0, 3.75, 0), (0, 0, 0, 1))


def dataset_files(root: str) -> list[str]:
    """The description and the sidecar."""
    return [f"{root}/dataset_description.json", f"{root}/{_TASK}_bold.json"]


def runs(root: str, subject: str) -> list[RunSource]:
    """One of subject 5's twelve runs has no labels. The others are numbered without it."""
    stem = f"{root}/sub-{subject}/func/sub-{subject}_{_TASK}"
    return [
        RunSource(
            name=f"sub-{subject}_{_TASK}_run-{number}",
            subject=subject,
            session="",
            run=str(number),
            space="",
            bold=f"{stem}_run-{number:02d}_bold.nii.gz",
            sidecars=(dataset_files(root)[1],),
            events=f"{stem}_run-{number:02d}_events.tsv",
            confounds=None,
            confounds_sidecar=None,
            mask=None,
            shape=_SHAPE,
            affine=_AFFINE,
            tr_s=TR_S,
            n_trials=len(CLASSES),
            classes=CLASSES,
        )
        for number in range(1, 12 if subject == "5" else 13)
    ]


def subject_files(root: str, subject: str) -> list[str]:
    return [path for run in runs(root, subject) for path in (run.bold, run.events)]
