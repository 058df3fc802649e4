"""The searchlight's settings."""

from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Literal

from annotated_types import Ge, Gt, Le, Lt, MinLen

from chronobold.core.hrf import CANONICAL_DELAY_S
from chronobold.core.options import Parts, Permutations, option
from chronobold.core.target import Target
from chronobold.evaluation.flips import Correction
from chronobold.evaluation.study import Method
from chronobold.methods.delay import Delay
from chronobold.methods.features.selection import FeatureOptions
from chronobold.methods.registry import METHODS

#: The questions that the searchlight's own decoder answers.
OF_OWN_DECODER = frozenset({"decode", "pairwise"})


@dataclass(frozen=True, kw_only=True)
class SearchlightOptions:
    is_enabled_by_name: ClassVar[bool] = True

    enabled: bool = option(False, "Giving the section turns this on: `searchlight: {}` is enough.")
    radius_mm: Annotated[float, Gt(0), Le(30)] = option(
        6.0, "The radius of a sphere, or of a disc along the `mesh`."
    )
    method: Literal["joint", "lss", "lsa", "average", "rsa"] = option(
        "joint",
        "How trials are read from a sphere. `joint` is that decoder's linear form. `rsa` is "
        "short for `questions: [rsa]`.",
    )
    questions: Annotated[list[str], MinLen(1)] = option(
        ["decode"], "Of `decode`, `pairwise`, `rsa`, `similarity` and `encoding`."
    )
    methods: list[str] | None = option(
        None,
        "Entries of `methods`, each fitted with its `features` to one sphere after the other. "
        "Default: the searchlight's own decoder, which is hundreds of times as fast.",
    )
    delay_s: Delay = option(
        CANONICAL_DELAY_S,
        "For its own decoder: the response's delay, or `learnt` from each fold's training side.",
    )
    model: str | None = option(None, "`rsa`: one of `rsa.models`. Default: a map of each.")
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
        if self.model and "rsa" not in self.asked:
            raise ValueError("model goes with method: rsa, or the question `rsa`")
        if self.method == "rsa" and self.questions not in (["decode"], ["rsa"]):
            raise ValueError("method: rsa is short for questions: [rsa], so give only one of them")
        is_own = self.method not in ("joint", "rsa") or self.delay_s != CANONICAL_DELAY_S
        if is_own and (self.methods or not OF_OWN_DECODER & set(self.asked)):
            raise ValueError(
                "method and delay_s are for the searchlight's own decoder, which needs the "
                "question `decode` or `pairwise`, and no `methods`"
            )
        if self.methods and self.asked == ["rsa"]:
            raise ValueError("the question `rsa` takes its methods from `rsa.methods`")

    @property
    def asked(self) -> list[str]:
        return ["rsa"] if self.method == "rsa" else list(dict.fromkeys(self.questions))

    @property
    def is_batched(self) -> bool:
        """Whether all its spheres are solved at once, and none one after the other."""
        return set(self.asked) <= {*OF_OWN_DECODER, "similarity"} and self.has_own_decoder

    @property
    def has_own_decoder(self) -> bool:
        return not (self.methods or self.classifier or self.regressor)

    def named_method(self, target: Target, seed: int = 0) -> Method | None:
        """Its `method` with the `classifier` or `regressor` that it names, if it names one."""
        if not (self.classifier or self.regressor):
            return None
        if self.classifier if target.is_continuous else self.regressor:
            raise ValueError("a classifier predicts classes, and a regressor numbers and angles")
        names = ("classifier", "classifier_options", "regressor", "regressor_options", "delay_s")
        params = {
            name: getattr(self, name) for name in names if getattr(self, name) not in (None, {})
        }
        everything = FeatureOptions(method="none")
        return Method("", METHODS[self.method], params | target.settings, everything, seed)
