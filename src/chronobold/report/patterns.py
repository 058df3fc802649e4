"""The sections on representational similarity and on the beta series."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from pandas import DataFrame

from chronobold.core.hrf import CANONICAL_DELAY_S
from chronobold.evaluation.significance import ALPHA
from chronobold.methods.manual import cite
from chronobold.report import blocks as b
from chronobold.report.matrices import class_order, matrix_figure, pair_matrix, panel_title
from chronobold.report.method_words import shift_in_words
from chronobold.report.results import Results, read_frame

_MOST_MATRICES, _MOST_ROIS = 12, 9
_CORRELATIONS = {
    "rho_a": "Spearman's ρ with ties broken at random (ρₐ)",
    "spearman": "Spearman's ρ",
    "pearson": "Pearson's r",
}
_TEST = {
    "ci_low": ("95% from", b.number),
    "ci_high": ("to", b.number),
    "p_value": ("p", b.p_value),
    "p_holm": ("p, Holm", b.p_value),
}
_BETWEEN = {
    "roi": ("ROI", str),
    "measure": ("Measure", str),
    "model": ("Model", str),
    "group": ("Group", str),
    "other": ("Minus", str),
    "difference": ("Difference", b.number),
}


def _table(results: Results, name: str) -> DataFrame:
    """Under `rsa.methods`, an ROI's name goes on with the method's."""
    frame = read_frame(results.layout.top(f"{name}.csv"), ("group", "image", "table"))
    return (
        frame.assign(roi=frame["roi"] + ", " + frame["method"])
        if "method" in frame and "roi" in frame
        else frame
    )


def betas_section(results: Results) -> b.Section:
    options = results.config["betas"]
    if not options["method"]:
        return b.Section("Beta series")
    files = _table(results, "betas")
    delay = f"a response delay of {options['delay_s']:g} s"
    delay = "a delay and a ridge for each voxel" if options["method"] == "adaptive" else delay
    lost = int(files["n_left_out"].sum())
    text = (
        f"{options['method'].upper()} estimates of {b.counted(files['n_trials'].sum(), 'trial')} "
        f"in {b.counted(len(files), 'run')} were written for the whole brain, with "
        f"{delay}. No label was used. betas.csv lists the files."
        + (f" {b.counted(lost, 'trial')} had too few usable scans for an estimate." if lost else "")
    )
    note = "The estimates of one run share noise. Train and test on different runs."
    columns = {"image": ("File", str), "n_trials": ("Trials", str), "n_left_out": ("Left out", str)}
    listed = b.Folded("The files", [b.table(files, columns)])
    return b.Section("Beta series", [b.Text(text), b.Text(note, "note"), listed])


def rsa_section(results: Results) -> b.Section:
    title, options = "Representational similarity", results.config["rsa"]
    if not options["enabled"]:
        return b.Section(title)
    pairs, overall = _table(results, "rdm_group"), _table(results, "rdm_overall")
    if not _has_distances(overall):
        return b.Section(title, results.caveats("rsa"))
    classes, count = class_order(results, pairs), int(overall["n_subjects"].max())
    rois = list(overall["roi"])
    if is_cut := len(rois) > _MOST_ROIS:
        ranked = overall.sort_values("distance", ascending=False)["roi"]
        rois = sorted(ranked, key=lambda roi: roi not in results.config["rois"])[:_MOST_ROIS]
    blocks: list[b.Block] = [*_verdict(results, overall), b.Text(rsa_in_words(options, count))]
    if count < 2:
        blocks.append(b.Text("Tests and the noise ceiling need several subjects.", "note"))
    blocks += results.caveats("rsa")
    matrices = {roi: pair_matrix(pairs[pairs["roi"] == roi], classes) for roi in rois}
    caption = (
        f"Crossnobis distances{f', averaged over {count} subjects' if count > 1 else ''}. Each "
        "panel has its own scale. Grey pairs have no distance."
        + (
            f" {len(rois)} of {len(overall)} are shown: whole ROIs first, then by distance."
            if is_cut
            else ""
        )
    )
    figure = matrix_figure(matrices, classes, "distance", is_signed=True)
    blocks.append(b.Picture("rdm", figure, caption))
    columns = {"roi": ("ROI", str), "n_subjects": ("Subjects", str)}
    about = "The mean over all pairs of classes. rdm_group.csv has each pair."
    mean = columns | {"distance": ("Mean distance", b.number)} | (_TEST if count > 1 else {})
    blocks.append(_folded(b.table(overall, mean, about), "Each ROI's mean distance"))
    if options["models"]:
        blocks += _model_blocks(results, classes, rois, count)
    if column := results.config["groups"]["column"]:
        about = f"The groups of '{column}', compared by two-sided Welch's tests."
        table = b.table(_table(results, "rsa_between_groups"), _BETWEEN | _TEST, about)
        blocks.append(_folded(table, "Differences between the groups"))
    return b.Section(title, blocks)


def _has_distances(overall: DataFrame) -> bool:
    return not overall.empty and bool(overall["distance"].notna().any())


def rsa_warnings(results: Results) -> Iterator[str]:
    if not results.config["rsa"]["enabled"]:
        return
    overall = _table(results, "rdm_overall")
    if not _has_distances(overall):
        yield "In RSA, no pair of classes has a distance."
    elif not overall["supports_claim"].all():
        yield (
            "The classes go with a control, or come in the same order or at the same times in a "
            "subject's runs (`confounds` in rdm.csv). Whatever repeats then counts as a distance, "
            "so RSA's figures and tests support no claim about the classes."
        )


def _folded(table: b.TableBlock, summary: str) -> b.Block:
    return b.Folded(summary, [table]) if len(table.rows) > 15 else table


def _verdict(results: Results, overall: DataFrame) -> list[b.Block]:
    if overall["n_subjects"].max() < 2 or not overall["supports_claim"].all():
        return []
    n_apart = int((overall["p_holm"] <= ALPHA).sum())
    text = (
        f"After correction, the classes' mean crossnobis distance is above zero in {n_apart} of "
        f"{b.counted(len(overall), 'ROI')}."
    )
    group = _table(results, "rsa_group") if results.config["rsa"]["models"] else overall[:0]
    if len(group) and group["correlation"].notna().any():
        best = group.loc[group["correlation"].idxmax()]
        tested = f"{b.p_phrase(best['p_holm'])}, corrected"
        if not best["supports_claim"]:
            tested = "noise alone can fit it, as the warnings say"
        text += (
            f" The best fit is that of the model {best['model']} in {best['roi']} (correlation "
            f"{b.decimal(best['correlation'])}; {tested})."
        )
    return [b.Text(text, "lead")]


def response_in_words(delay_s: float) -> str:
    moved = "" if delay_s == CANONICAL_DELAY_S else f", moved {shift_in_words(delay_s)}"
    return f"SPM's canonical response function{moved}"


def rsa_in_words(options: Mapping[str, Any], n_subjects: int, has_betas: bool = False) -> str:
    amount = options["shrinkage"]
    how_far = f"({cite('schafer2005')})" if amount is None else f"by {amount:g}"
    model = (
        "each run had a least-squares GLM with a regressor for each class, made with "
        f"{response_in_words(options['delay_s'])}. The noise covariance came from its residuals"
    )
    if has_betas or options["methods"]:
        whose = f" by {b.listing(options['methods'])}" if options["methods"] else ""
        model = (
            f"each run's betas{whose} were averaged by class. The noise covariance came from "
            "a class's repeats within runs or, where those were too few, in runs other than the "
            "two compared"
        )
    text = (
        f"For RSA, {model}, pooled over a subject's runs and shrunk towards the "
        f"diagonal {how_far}. Squared Mahalanobis distances were cross-validated between runs "
        f"({cite('walther2016')}), so they average zero where classes do not differ."
    )
    if options["models"]:
        text += f" They were compared with each model by {_CORRELATIONS[options['correlation']]}."
    if options["regress"]:
        text += (
            " The standardised distances were also regressed on all standardised models at once."
        )
    if n_subjects < 2:
        return text
    if options["models"]:
        text += f" The noise ceiling came from the subjects' mean matrix ({cite('nili2014')})."
    return (
        f"{text} Means were tested against zero by one-sided t-tests over subjects, and Holm's "
        "method corrected for the tests of each kind."
    )


def _model_blocks(
    results: Results, classes: Sequence[str], rois: Sequence[str], n_subjects: int
) -> list[b.Block]:
    given, group = _table(results, "rsa_models"), _table(results, "rsa_group")
    names = list(dict.fromkeys(given["model"]))
    matrices = {n: pair_matrix(given[given["model"] == n], classes) for n in names[:_MOST_MATRICES]}
    caption = "The models, as they were read." + (
        " Those that differ between subjects are averaged." if given["subject"].any() else ""
    )
    fitted = "Each model's correlation with the distances." + (
        " Dots are subjects, and black is their mean with its 95% interval." * (n_subjects > 1)
    )
    if group["ceiling_low"].notna().any():
        fitted += (
            " The grey band is the noise ceiling, where the true model would lie. A model with "
            "ties may stay below it."
        )
    columns = {"roi": ("ROI", str), "model": ("Model", str)}
    ceiling = {"ceiling_low": ("Ceiling from", b.number), "ceiling_high": ("to", b.number)}
    shown = columns | {"correlation": ("Correlation", b.number)}
    blocks = [
        b.Picture("rsa_models", matrix_figure(matrices, classes, "dissimilarity"), caption),
        b.Picture("rsa", _fit_figure(_table(results, "rsa"), group, rois, names), fitted),
        _folded(b.table(group, shown | (_TEST | ceiling if n_subjects > 1 else {})), "The models"),
    ]
    if "beta" in group:
        betas = {"beta": ("Beta", b.number)}
        betas |= {f"beta_{name}": column for name, column in _TEST.items() if n_subjects > 1}
        about = "The models fitted together. A beta is what a model explains beside the others."
        blocks.append(_folded(b.table(group, columns | betas, about), "The models together"))
    if "p_value" in (fits := _table(results, "rsa")):
        tested = {"subject": ("Subject", str)} | shown | {"p_value": ("p", b.p_value)}
        about = "From rsa.csv. Each p comes from relabelling the subject's trials, uncorrected."
        blocks.append(_folded(b.table(fits, tested, about), "Each subject's test"))
    if len(classes) == 3:
        few = "Three classes have only three distances, so a correlation with them is coarse."
        blocks.append(b.Text(few, "note"))
    if len(names) > 1 and n_subjects > 1:
        paired = columns | {"other": ("Minus", str), "difference": ("Difference", b.number)} | _TEST
        table = b.table(_table(results, "rsa_differences"), paired, "Two-sided paired t-tests.")
        blocks.append(b.Folded("Differences between the models", [table]))
    return blocks


def _fit_figure(
    fits: DataFrame, group: DataFrame, rois: Sequence[str], models: Sequence[str]
) -> Figure:
    figure, axes = b.panels(len(rois), 3 if len(models) < 7 else 1, 2.8, sharey=True)
    for axis, roi in zip(axes, rois, strict=True):
        for place, row in enumerate(group[group["roi"] == roi].itertuples()):
            own = fits[(fits["roi"] == roi) & (fits["model"] == row.model)]["correlation"]
            band = [place - 0.5, place + 0.5]
            axis.fill_between(band, row.ceiling_low, row.ceiling_high, color="#CCCCCC", lw=2)
            spread = np.linspace(-0.3, -0.08, len(own)) if len(own) > 1 else np.zeros(1)
            axis.plot(place + spread, own, "o", color=b.colour(place), ms=3.5, alpha=0.8)
            axis.plot([place + 0.1] * 2, [row.ci_low, row.ci_high], color="black", lw=1.2)
            axis.plot(place + 0.1, row.correlation, "_", color="black", ms=12, mew=2)
        axis.axhline(0, color=b.GREY, lw=0.8)
        axis.set_xticks(range(len(models)), map(b.short, models), rotation=30, ha="right")
        axis.set(title=panel_title(roi), xlim=(-0.5, len(models) - 0.5))
        axis.set_ylabel("Correlation" if axis.get_subplotspec().is_first_col() else "")
    return figure
