"""Settings of the learning curves."""

from dataclasses import dataclass

from chronobold.options import Count, Natural, option


@dataclass(frozen=True, kw_only=True)
class CurveOptions:
    """Each method is trained again on random parts of every fold's training side."""

    n_repeats: Natural = option(0, "Training sets drawn for each fold and size. 0 is no curves.")
    sizes: list[Count] | None = option(
        None,
        "How much to train on: subjects under `cv.scheme: subject`, trials of each class under "
        "`block` and `trial`, and otherwise runs. Default: up to six sizes, from one to all.",
    )

    def __post_init__(self) -> None:
        if self.sizes and not self.n_repeats:
            raise ValueError("sizes needs n_repeats, such as 5")
