"""Where the betas lie, and what a tool's model says of each."""

import re
from dataclasses import dataclass

from chronobold.core.options import option

TOOLS = {"spm": "SPM", "fsl": "FSL", "afni": "AFNI", "glmsingle": "GLMsingle", "images": ""}
#: The parts of a path that may vary, with their keys in BIDS.
PLACEHOLDERS = {"subject": "sub", "session": "ses", "task": "task", "run": "run"}
#: In a run's table of betas, how many events each one's regressor had. Empty if that is not known.
N_EVENTS = "n_events"


@dataclass(frozen=True, kw_only=True)
class FirstLevelOptions:
    """Give one tool's path. It starts from `bids_dir`, or else from the working directory.

    A path may hold `{subject}`, `{session}`, `{task}` and `{run}`.
    """

    spm: str | None = option(None, "SPM.mat, in the folder of its betas.")
    fsl: str | None = option(None, "A first-level FEAT folder for each run.")
    afni: str | None = option(None, "A labelled bucket, as `.HEAD` or NIfTI.")
    glmsingle: str | None = option(None, "A `.npy`, `.mat` or `.hdf5` file. It needs `trials`.")
    images: str | None = option(
        None, "A file with a map for each trial, in any space. It needs `trials`."
    )
    trials: str | None = option(
        None,
        "A table with a row for each beta, in their order. Unless a path holds `{run}`, it has a "
        "column `run`.",
    )
    names: str | None = option(
        None,
        "A regular expression whose named groups make columns of a regressor's name, such as "
        "`(?P<trial_type>[a-z]+)_(?P<item>\\d+)`. Default: the name is the `trial_type`.",
    )

    def __post_init__(self) -> None:
        given = [tool for tool in TOOLS if getattr(self, tool)]
        if len(given) > 1 or (not given and (self.trials or self.names)):
            raise ValueError(f"give exactly one of {', '.join(TOOLS)}")
        if self.tool in ("glmsingle", "images") and not self.trials:
            raise ValueError(f"{self.tool} needs `trials`, a table with a row for each beta")
        for name in re.findall(r"\{([^{}]*)\}", f"{self.pattern} {self.trials}"):
            if name not in (*PLACEHOLDERS, "hemi"):
                raise ValueError(
                    f"a path may hold {', '.join(PLACEHOLDERS)} in braces, not '{name}'"
                )
        try:
            if self.names and not re.compile(self.names).groupindex:
                raise ValueError("names needs a named group, such as (?P<trial_type>[a-z]+)")
        except re.error as error:
            raise ValueError(f"names is no regular expression ({error})") from None

    @property
    def tool(self) -> str:
        """Empty where the study starts from its runs."""
        return next((tool for tool in TOOLS if getattr(self, tool)), "")

    @property
    def pattern(self) -> str:
        return str(getattr(self, self.tool)) if self.tool else ""


@dataclass(frozen=True)
class Beta:
    """The estimate of a regressor of trials: the `volume` of a `file`, counted from 0.

    `run` is empty and `onsets` (in seconds) are none, unless the tool's model has them.
    """

    name: str
    file: str
    volume: int = 0
    run: str = ""
    onsets: tuple[float, ...] = ()
    duration: float = 0.0
