"""The searchlight's settings."""

from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Literal

from annotated_types import Ge, Gt, Le, Lt

from chronobold.core.options import Parts, Permutations, option
from chronobold.core.target import Target
from chronobold.evaluation.group_maps import Correction
from chronobold.methods.base import Decoder


@dataclass(frozen=True, kw_only=True)
class SearchlightOptions:
    is_enabled_by_name: ClassVar[bool] = True

    enabled: bool = option(False, "Giving the section turns this on: `searchlight: {}` is enough.")
    radius_mm: Annotated[float, Gt(0), Le(30)] = option(
        6.0, "The radius of a sphere, or of a disc along the `mesh`."
    )
    method: Literal["joint", "lss", "lsa", "average", "rsa"] = option(
        "joint",
        "How trials are read from a sphere. `joint` is that decoder's linear form. `rsa` maps "
        "the fit of one of `rsa.models`.",
    )
    model: str | None = option(None, "`rsa`: which of `rsa.models`, if there are several.")
    classifier: str | None = option(
        None,
        "With `lss`, `lsa` or `average`: any `classifier` of that method, fitted to one sphere "
        "after the other. That takes hundreds of times as long as the default, a linear one.",
    )
    classifier_options: dict[str, Any] = option({}, "The arguments of a named `classifier`.")
    regressor: str | None = option(None, "As `classifier`, for numbers and angles.")
    regressor_options: dict[str, Any] = option({}, "The arguments of a named `regressor`.")
    roi: str | None = option(
        None, "One of `rois`, which limits the centres. Spheres still reach beyond it."
    )
    permutations: Permutations | None = option(
        None, "Relabellings for each subject's corrected map. Default: the top-level number."
    )
    correction: Correction = option(
        "tfce", "The statistic that gives the group its corrected p.", stages=["group_maps"]
    )
    cluster_p: Annotated[float, Gt(0), Lt(0.5)] = option(
        0.001,
        "`cluster_mass`: the one-sided p-value at which clusters form.",
        needs={"correction": ["cluster_mass"]},
        stages=["group_maps"],
    )
    n_flips: Annotated[int, Ge(19), Le(100_000)] = option(
        1000,
        "The most sign flips, or exchanges between `groups`, that a group map is tested by.",
        stages=["group_maps"],
    )
    atlas: str | None = option(
        None,
        "An atlas that names the clusters' peaks. Default: the first one among `rois`.",
        stages=["group_maps"],
    )
    patterns: bool = option(
        False,
        "Also test the group's pattern maps of the methods `lss`, `lsa` and `average`.",
        stages=["group_maps"],
    )
    n_parts: Parts | None = option(
        None, "The jobs that share a subject's spheres. Default: by the work, and at most 50."
    )

    def __post_init__(self) -> None:
        for role in ("classifier", "regressor"):
            if getattr(self, role) and self.method in ("joint", "rsa"):
                raise ValueError(f"a {role} needs the method lss, lsa or average")
            if getattr(self, f"{role}_options") and not getattr(self, role):
                raise ValueError(f"{role}_options need a {role}")
        if self.model and self.method != "rsa":
            raise ValueError("model goes with method: rsa")

    @property
    def is_plain(self) -> bool:
        """Whether spheres are scored one after the other."""
        return bool(self.classifier or self.regressor or self.method == "rsa")

    def decoder(self, target: Target, seed: int = 0) -> Decoder | None:
        """The one that each sphere is given to, if any. ValueError if it cannot be made."""
        if not (self.classifier or self.regressor):
            return None
        from chronobold.methods.average import Average
        from chronobold.methods.lsa import LSA
        from chronobold.methods.lss import LSS

        if self.classifier if target.is_graded else self.regressor:
            raise ValueError("a classifier predicts classes, and a regressor numbers and angles")
        names = ("classifier", "classifier_options", "regressor", "regressor_options")
        given = {name: getattr(self, name) for name in names if getattr(self, name)}
        kind: Any = {"lss": LSS, "lsa": LSA, "average": Average}[self.method]
        decoder: Decoder = kind(**given, **target.settings, random_state=seed)
        return decoder
