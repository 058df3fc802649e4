"""What may be claimed: whether a test holds in a design, and the group's test of any score."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from chronobold.core.arrays import Array, Row
from chronobold.core.errors import warn_of_data
from chronobold.evaluation.confounding import CONFOUNDS
from chronobold.evaluation.flips import Tester
from chronobold.evaluation.over_subjects import (
    Beyond,
    bayes_factor,
    holm,
    mean_estimate,
    p_above_zero,
    p_of_mean,
    with_holm,
)
from chronobold.evaluation.significance import (
    ALPHA,
    group_maximum,
    group_null,
    p_value,
    prevalence,
)


@dataclass(frozen=True)
class Confounding:
    """The kinds of confound that can raise one subject's score.

    `untested` are those of them that `auto` relabelling does not allow for.
    """

    found: tuple[str, ...] = ()
    untested: tuple[str, ...] = ()

    @classmethod
    def of_row(cls, row: Mapping[str, object]) -> "Confounding":
        """From a row of design.csv, or of any table with the column `confounds`."""
        found = str(row.get("confounds") or "")
        untested = str(row.get("confounds_untested", found) or "")
        return cls(tuple(found.split()), tuple(untested.split()))

    def of_question(self, biased_by: Collection[str], own: Sequence[str] = ()) -> "Confounding":
        """Only the kinds that bias a question, with its `own`.

        Of those, relabelling allows for all but the ones of timing.
        """
        found = [kind for kind in self.found if kind in biased_by]
        untested = [kind for kind in self.untested if kind in biased_by]
        untested += [kind for kind in own if kind in ("order", "time")]
        return Confounding((*found, *own), tuple(untested))


@dataclass(frozen=True)
class Claim:
    confounds: str
    is_supported: bool

    @property
    def columns(self) -> Row:
        return {"confounds": self.confounds, "supports_claim": self.is_supported}


def claim(
    subjects: Iterable[Confounding], *, is_permuted: bool = False, are_independent: bool = True
) -> Claim:
    """Whether a test of these `subjects` can show an effect. Every `supports_claim` is this.

    `is_permuted` says that the test is by `auto` relabelling. Subjects who train each other's
    models are not independent, and are relabelled together.
    """
    subjects = list(subjects)
    found = {kind for subject in subjects for kind in subject.found}
    left = (
        {kind for subject in subjects for kind in subject.untested} if is_permuted else set(found)
    )
    if len(subjects) > 1 and are_independent:
        # Subjects are relabelled apart, although they may all have seen the one order.
        left |= found & {"order"}
    listed = [kind for kind in CONFOUNDS if kind in found] + sorted(found - set(CONFOUNDS))
    return Claim(" ".join(listed), not left)


#: Fewer subjects have too few sign flips for a corrected p-value below 0.005.
_TO_FLIP = 8
_UNEQUAL_CHANCE = (
    "The groups differ in their numbers of classes, and so in chance. Their scores do not compare, "
    "even less their chance. Choose `events.classes` that every participant has."
)


def between_groups(
    subjects: Iterable[Confounding], first: Sequence[float], second: Sequence[float]
) -> Claim:
    """Of a difference between two groups, whose subjects have these numbers of classes.

    Their levels of chance serve as well.
    """
    if is_unequal := not np.isclose(np.mean(first), np.mean(second)):
        warn_of_data(_UNEQUAL_CHANCE)
    return claim([*subjects, Confounding(("chance",) * is_unequal)])


@dataclass(frozen=True, eq=False)
class SubjectScore:
    """One subject's in one `part` of a place. `null` holds its score under each relabelling."""

    subject: str
    part: str
    score: float
    chance: float
    confounding: Confounding = Confounding()
    null: Array | None = None
    interval: tuple[float, float] = (np.nan, np.nan)
    #: Where there are controls.
    beyond: Beyond | None = None


@dataclass(frozen=True)
class Inference:
    """How a study's scores are tested. `is_auto` says that any relabelling suits the design."""

    are_independent: bool = True
    is_auto: bool = True
    seed: int = 0
    #: The methods whose subjects lend each other their patterns.
    borrowing: tuple[str, ...] = ()

    def of_methods(self, *names: str) -> "Inference":
        """For the scores of these methods, or of all."""
        borrows = bool(set(names or self.borrowing) & set(self.borrowing))
        return replace(self, are_independent=self.are_independent and not borrows)

    def claim(self, scores: Sequence[SubjectScore]) -> Claim:
        is_permuted = self.is_auto and all(score.null is not None for score in scores)
        subjects = [score.confounding for score in scores]
        return claim(subjects, is_permuted=is_permuted, are_independent=self.are_independent)

    def of_subject(self, score: SubjectScore) -> Row:
        """The columns of its tests, if it has any."""
        row: Row = {}
        if score.null is not None:
            row = {"p_value": p_value(score.score, score.null), "n_permutations": len(score.null)}
        if score.beyond:
            row |= {"r_beyond_controls": score.beyond.r, "p_beyond_controls": score.beyond.p_value}
        return row

    def of_group(
        self,
        scores: Sequence[SubjectScore],
        columns: tuple[str, str] = ("score", "chance"),
        limits: tuple[float, float] = (-np.inf, np.inf),
    ) -> Row:
        """One part's mean and its chance under the two `columns`, with its interval and test."""
        values, chance = (np.array([getattr(s, k) for s in scores]) for k in ("score", "chance"))
        mean = mean_estimate(values)
        low, high = np.clip([mean.low, mean.high], *limits) if scores[1:] else scores[0].interval
        row = {"n_subjects": len(scores), columns[0]: mean.value, "ci_low": low, "ci_high": high}
        row[columns[1]] = chance.mean()
        row |= self._against_chance(values, chance, [s.null for s in scores if s.null is not None])
        row["bf10"] = bayes_factor(values - chance) if self.are_independent else np.nan
        if beyond := [score.beyond for score in scores if score.beyond]:
            row["p_beyond_controls"] = self._beyond_controls(beyond)
        return row

    def _beyond_controls(self, subjects: Sequence[Beyond]) -> float:
        """Of those subjects whose controls leave something to test."""
        known = [each for each in subjects if np.isfinite(each.r)]
        if len(subjects) == 1:
            return subjects[0].p_value
        return p_of_mean(np.array([each.r for each in known]), self.are_independent)

    def _against_chance(self, values: Array, chance: Array, nulls: Sequence[Array]) -> Row:
        if nulls:
            return self._by_relabelling(values, nulls)
        if not (self.are_independent and len(values) > 1):
            return {"test": "", "p_value": np.nan}
        excess = mean_estimate(values - chance)
        test = "sign test" if np.isnan(excess.low) and excess.p_value > 0 else "t-test"
        return {"test": test, "p_value": p_above_zero(excess)}

    def _by_relabelling(self, values: Array, nulls: Sequence[Array]) -> Row:
        null = group_null(values, nulls, self.are_independent, self.seed)
        row: Row = {"test": "permutation test", "p_value": p_value(values.mean(), null)}
        if self.are_independent and len(values) > 1:
            count = sum(p_value(*pair) <= ALPHA for pair in zip(values, nulls, strict=True))
            share, bound = prevalence(count, len(values), len(nulls[0]))
            row |= {"n_significant": count, "prevalence": share, "prevalence_low": bound}
        return row

    def familywise(self, scores: Sequence[SubjectScore]) -> dict[str, float]:
        """Each part's p, corrected for all: by the relabellings if there are any, else by flips."""
        subjects = {name: at for at, name in enumerate(dict.fromkeys(s.subject for s in scores))}
        parts = {name: at for at, name in enumerate(dict.fromkeys(s.part for s in scores))}
        n_drawn = 0 if scores[0].null is None else len(scores[0].null)
        excess = np.full((len(subjects), len(parts), 1 + n_drawn), np.nan)
        for each in scores:
            drawn = np.r_[each.score, () if each.null is None else each.null]
            excess[subjects[each.subject], parts[each.part]] = drawn - each.chance
        if n_drawn:
            found = group_maximum(excess[..., 0], excess[..., 1:], self.are_independent, self.seed)
        elif self.are_independent and len(subjects) > 1:
            found = Tester.of_regions(self.seed).against_zero(excess[..., 0]).p
        else:
            found = np.full(len(parts), np.nan)
        return dict(zip(parts, found.tolist(), strict=True))

    def over_study(self, excess: Array, p_values: Array) -> Array:
        """The `p_values` (tests,), corrected for each other. `excess` is (subjects, tests).

        Sign flips make use of how alike the tests are, and give no p below a test's own.
        """
        is_enough = len(p_values) > 1 and (np.isfinite(excess).sum(axis=0) >= _TO_FLIP).all()
        if not (self.of_methods().are_independent and is_enough):
            return holm(p_values.tolist())
        return np.asarray(np.maximum(Tester.of_regions(self.seed).against_zero(excess).p, p_values))

    def of_parts(
        self,
        scores: Sequence[SubjectScore],
        columns: tuple[str, str] = ("score", "chance"),
        limits: tuple[float, float] = (-np.inf, np.inf),
    ) -> list[Row]:
        """The group's row for each part of a place, with `p_fwe` and `p_holm` over the parts."""
        _warn_of_missing(scores)
        scores = [score for score in scores if np.isfinite(score.score)]
        by_part: dict[str, list[SubjectScore]] = {}
        for each in scores:
            by_part.setdefault(each.part, []).append(each)
        p_fwe, rows = self.familywise(scores) if scores else {}, []
        for part, own in by_part.items():
            tested = self.of_group(own, columns, limits) | self.claim(own).columns
            rows.append({"roi": part} | tested | {"p_fwe": p_fwe[part]})
        return with_holm(rows)


def _warn_of_missing(scores: Sequence[SubjectScore]) -> None:
    counts = dict.fromkeys((score.part for score in scores), 0)
    for each in scores:
        counts[each.part] += bool(np.isfinite(each.score))
    total = len({score.subject for score in scores})
    if fewer := [f"{part} ({count})" for part, count in counts.items() if count < total]:
        more = f" and {len(fewer) - 3} more" if fewer[3:] else ""
        warn_of_data(
            f"Of {total} subjects, fewer have a score in {', '.join(fewer[:3])}{more}. The others "
            "lack the region, or it is too small for the question. The group's test has only those."
        )
