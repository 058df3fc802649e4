"""The answer: what the methods scored, how sure that is, and what to know before trusting it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from pandas import DataFrame, Series

from chronobold.evaluation.confounding import CONFOUNDS
from chronobold.evaluation.over_subjects import holm
from chronobold.io.layout import slug
from chronobold.report import blocks as b
from chronobold.report.blocks import GREY, colour, panels, short
from chronobold.report.controls import beyond_finding, control_finding
from chronobold.report.results import Results, read_frame

_ALPHA = 0.05
_POOR_LSA = 10.0
_MODERATE_EVIDENCE = 3.0


def headline_section(results: Results) -> b.Section:
    blocks: list[b.Block] = []
    for roi in results.rois:
        scores = _scores(results, roi)
        leads = _Leads.of(results, roi, scores["method"].iloc[0])
        controls = control_finding(results) if roi == results.rois[0] else ""
        found = [_verdict(results, roi, scores, leads), controls, beyond_finding(results, roi)]
        blocks += [b.Text(" ".join(filter(None, found)), "lead")]
        blocks += [b.Text(" ".join(leads.sentences(results)))] if len(scores) > 1 else []
        blocks += [_picture(results, roi, scores), _table(results, scores)]
    if len(results.methods) * len(results.rois) > 1:
        note = (
            "The best of several scores is biased upwards. Report them all, or choose the method "
            "and the ROI on other data."
        )
        blocks.append(b.Text(note, "note"))
    if len(results.subjects) > 1 and results.rois:
        columns = {"subject": ("Subject", str), "roi": ("ROI", str)}
        columns |= _columns(results, results.table("summary"))
        everyone = b.table(
            results.table("summary").query("roi in @results.rois"), columns, "From summary.csv."
        )
        blocks.append(b.Folded("Each subject's scores", [everyone]))
    return b.Section("Result", blocks)


def _scores(results: Results, roi: str) -> DataFrame:
    frame = results.table("group" if len(results.subjects) > 1 else "summary", roi=roi)
    if len(results.subjects) == 1 and "p_value" in frame:
        frame = frame.assign(p_holm=results.table("group", roi=roi)["p_holm"].to_numpy())
    return frame.sort_values(results.score_column, ascending=False, kind="stable")


@dataclass(frozen=True)
class _Leads:
    """The highest-scoring method's lead over each other one, as the paired tests judge it."""

    highest: str
    clear: list[str]
    unclear: list[str]
    is_descriptive: bool

    @classmethod
    def of(cls, results: Results, roi: str, highest: str) -> "_Leads":
        pairs = results.table("group_differences", roi=roi)
        leads = cls(highest, [], [], bool(pairs["descriptive"].any()))
        if len(results.subjects) == 1:
            pairs = results.table("differences", roi=roi)
            pairs = pairs.assign(p_holm=holm(pairs["p_descriptive"].tolist()))
        unit = "" if results.target.is_continuous else " points"
        for pair in pairs[(pairs["method"] == highest) | (pairs["other"] == highest)].itertuples():
            rival = pair.other if pair.method == highest else pair.method
            lead = f"{rival} ({results.shown_gap(abs(pair.difference))}{unit})"
            (leads.clear if pair.p_holm <= _ALPHA else leads.unclear).append(lead)
        return leads

    @property
    def has_winner(self) -> bool:
        return bool(self.clear) and not (self.unclear or self.is_descriptive)

    def sentences(self, results: Results) -> Iterator[str]:
        if self.clear:
            how = "significant after correction"
            how = "larger than the spread would explain" if self.is_descriptive else how
            yield f"The lead of {self.highest} over {b.listing(self.clear)} is {how}."
        if self.unclear:
            whose = "Its lead" if self.clear else f"The lead of {self.highest}"
            yield f"{whose} over {b.listing(self.unclear)} could be noise."
        if self.is_descriptive:
            why = "one subject's folds" if len(results.subjects) == 1 else "subjects here"
            yield f"These comparisons are only descriptive: {why} share training data."


def _verdict(results: Results, roi: str, scores: DataFrame, leads: _Leads) -> str:
    """It names a method only if there is no other, or if the paired tests put it ahead of all."""
    best, n_subjects, shown = scores.iloc[0], len(results.subjects), results.shown
    highest, lowest = (shown(each) for each in scores[results.score_column].iloc[[0, -1]])
    is_named = len(scores) == 1 or leads.has_winner
    amount = highest if is_named or highest == lowest else f"{lowest} to {highest}"
    reached = f"{amount} {results.score_name}"
    if results.target.is_continuous:
        reached = f"{results.score_name} = {amount} for {results.config['events']['target']}"
    who = f"{best['method']} {'did best, with' if leads.has_winner else 'scored'}"
    interval = f"95% interval {shown(best['ci_low'])} to {shown(best['ci_high'])}; "
    if not is_named:
        who, interval = f"The {len(scores)} methods scored", f"the highest has the {interval}"
    over = f" over {n_subjects} subjects" if n_subjects > 1 else ""
    tested = _against_chance(results, best).replace(
        "That is", "That is" if is_named else "The highest is"
    )
    return (
        f"{who} {reached}{over}{results.in_roi(roi)} "
        f"({'' if math.isnan(best['ci_low']) else interval}chance is "
        f"{shown(best[results.target.chance_column])}). {results.target.worded(tested)}"
        f"{'' if is_named else ' No method is shown to beat all the others.'}"
    )


def _causes(results: Results, kinds: str) -> str:
    causes = {kind: CONFOUNDS[kind][0] for kind in kinds.split()}
    if "control" in causes:
        names = sorted(set(results.table("design")["explained_by"]) - {""})
        causes["control"] = causes["control"].replace("a control", f"a control ({names[0]})")
    return ", and ".join(causes.values())


def _against_chance(results: Results, best: Series) -> str:
    if not (causes := _causes(results, best.get("confounds", ""))):
        return _tested(results, best)
    if best["supports_claim"]:
        return (
            f"{_tested(results, best)} The test allows for the fact that {causes}, which can raise "
            "the score and its interval."
        )
    flagged = results.table("summary").query("confounds != ''")["subject"].nunique()
    who = f"in {b.counted(flagged, 'subject')} " if len(results.subjects) > 1 else ""
    return (
        f"This does not show that the classes can be decoded: {who}{causes}. That alone can give "
        "a score above chance, and no interval or p-value here allows for it."
    )


def lsa_warnings(results: Results) -> Iterator[str]:
    names = results.methods_of_type("lsa")
    if names and (factor := results.table("design")["lsa_inflation"].median()) > _POOR_LSA:
        yield (
            f"The trials are too close together for {b.listing(names)}: least squares would give a "
            f"typical one {b.number(factor)} times the variance of a lone trial. `lss` suffers "
            "less."
        )


def _tested(results: Results, best: Series) -> str:
    corrected = best.get("p_holm", math.nan)
    count = results.config["permutations"] if len(results.units) == 1 else 0
    if count and corrected > _ALPHA and best["p_value"] < 1.5 / (count + 1):
        return (
            f"No relabelling scored as well, but {count} are too few for a significant result "
            f"({b.p_phrase(corrected)}, corrected): raise `permutations`."
        )
    if not math.isnan(corrected):
        verdict = "above chance" if corrected <= _ALPHA else "not shown to be above chance"
        return f"That is {verdict} ({b.p_phrase(corrected)}, corrected).{_for_the_null(best)}"
    if results.config.get("methods", {}).get(best["method"], {}).get("borrow"):
        return "Its subjects borrow from each other, so only `permutations` gives a test."
    if math.isnan(best["ci_low"]):
        return "The scores do not vary, so there is no interval; `permutations` gives a test."
    if best["ci_low"] > best[results.target.chance_column]:
        return "The interval lies above chance; `permutations` gives a test."
    return "The interval includes chance, so there may be nothing to decode."


def _for_the_null(best: Series) -> str:
    if not (factor := best.get("bf10", math.nan)) < 1 / _MODERATE_EVIDENCE:
        return ""
    return f" The data favour a score at chance by a Bayes factor of {b.number(1 / factor)}."


def _picture(results: Results, roi: str, scores: DataFrame) -> b.Picture:
    figure, (axes,) = panels(1, 1, 0.9 + 0.42 * len(scores))
    several = len(results.subjects) > 1
    for place, row in enumerate(scores.itertuples()):
        tint = colour(results.methods.index(row.method))
        dots = (
            results.table("summary", roi=roi, method=row.method)[results.score_column]
            if several
            else results.table("fold_scores", roi=roi, method=row.method)[results.target.columns[0]]
        )
        spread = np.linspace(0.14, 0.34, len(dots))
        axes.plot(dots, place + spread, "o", color=tint, alpha=0.45, ms=4, mew=0, clip_on=False)
        axes.plot([row.ci_low, row.ci_high], [place, place], color=tint, lw=2.5)
        score = getattr(row, results.score_column)
        axes.plot(score, place, "o", color=tint, ms=8, mec="white")
        axes.text(score, place - 0.16, results.shown(score), ha="center", size=8)
    chance = scores[results.target.chance_column].mean()
    axes.axvline(chance, color=GREY, ls="--", lw=1)
    axes.text(chance, 1, "chance", color=GREY, ha="center", va="bottom",
              transform=axes.get_xaxis_transform())  # fmt: skip
    axes.set_yticks(range(len(scores)), [short(name) for name in scores["method"]])
    axes.set(ylim=(len(scores) - 0.4, -0.6))
    results.score_axis(axes.xaxis)
    caption = (
        f"Each method's {results.score_name}{results.in_roi(roi)}, with its 95% interval. "
        f"Small dots are {'subjects' if several else 'the folds’ scores'}."
    )
    return b.Picture(f"accuracy_roi-{slug(roi)}", figure, caption)


_COLUMNS: dict[str, b.Column] = {
    "method": ("Method", str),
    "n_trials": ("Trials", b.number),
    "accuracy": ("Accuracy", b.percent),
    "chance": ("Its chance", b.percent),
    "balanced_accuracy": ("Balanced accuracy", b.percent),
    "ci_low": ("From", b.percent),
    "ci_high": ("To", b.percent),
    "balanced_chance": ("Chance", b.percent),
    "auc": ("AUC", b.number),
    "p_value": ("p", b.p_value),
    "p_holm": ("p, corrected", b.p_value),
    "bf10": ("Bayes factor", b.bayes_factor),
    "p_beyond_controls": ("p beyond controls", b.p_value),
    "confounds": ("Class goes with", lambda kinds: ", ".join(kinds.split())),
}


_VALUE_COLUMNS: dict[str, b.Column] = {
    **{name: _COLUMNS[name] for name in ("method", "n_trials")},
    "r": ("r", b.decimal),
    "fidelity": ("Fidelity", b.decimal),
    "ci_low": ("From", b.decimal),
    "ci_high": ("To", b.decimal),
    "chance": ("Chance", b.decimal),
    "mae": ("Mean absolute error", b.number),
    **{name: _COLUMNS[name] for name in ("p_value", "p_holm", "bf10", "p_beyond_controls")},
    "confounds": ("Value goes with", _COLUMNS["confounds"][1]),
}


def _columns(results: Results, scores: DataFrame) -> dict[str, b.Column]:
    known = _VALUE_COLUMNS if results.target.is_continuous else _COLUMNS
    is_confounded = "confounds" in scores and (scores["confounds"] != "").any()
    return {name: spec for name, spec in known.items() if name != "confounds" or is_confounded}


def _table(results: Results, scores: DataFrame) -> b.TableBlock:
    columns = _columns(results, scores)
    if results.score_name == "accuracy":
        del columns["accuracy"], columns["chance"]
        columns["balanced_accuracy"] = ("Accuracy", b.percent)
    scores = scores.dropna(axis="columns", how="all")
    if len(results.subjects) == 1:
        how = " Holm's method corrects p for the number of methods and ROIs."
        return b.table(scores, columns, f"From summary.csv.{how if 'p_holm' in scores else ''}")
    caption = "Means over subjects, from group.csv."
    if "p_value" in scores:
        caption += (
            f" p is a one-sided {scores['test'].iloc[0]} against chance, and is corrected by "
            "Holm's method for the number of methods and ROIs."
        )
    return b.table(scores, columns, caption)


def paper_section(results: Results) -> b.Section:
    paper = results.config["paper"]
    if not paper["figures"]:
        return b.Section("")
    texts = ("quantity", "published", "our_data")
    rows = read_frame(results.layout.top("paper.csv"), texts).to_dict("records")
    about = f"The paper's data: {paper['data']}. Ours: {rows[0]['our_data']}."
    table = b.TableBlock(
        ["Quantity", "The paper", "Ours", "Where in the paper"],
        [[row["quantity"], row["published"], _ours(row), row["source"]] for row in rows],
        "From paper.csv.",
    )
    blocks = [b.Text(about), *results.caveats("paper"), table]
    return b.Section(f"Beside {paper['name'] or 'the paper'}", blocks)


def paper_warnings(results: Results) -> Iterator[str]:
    if results.config["paper"]["figures"] and results.simulated:
        yield (
            "Our data are simulated, and are not the paper's. So paper.csv shows how the methods "
            "rank, and its figures are not expected to agree."
        )


def _ours(row: dict[str, float]) -> str:
    return "not computed" if math.isnan(row["ours"]) else b.number(row["ours"])
