"""What joins several analyses: one set of tables, and one report."""

import shutil
from collections.abc import Mapping, Sequence

from chronobold.evaluation.inference import Inference
from chronobold.io.files import atomic
from chronobold.io.results import read_columns, read_csv, write_csv
from chronobold.report.settings import ReportSettings
from chronobold.stages.comparisons import excess_scores, with_p_study
from chronobold.stages.stage import Plan


def join_tables(names: Sequence[str], parts: Sequence[str], tables: Sequence[str]) -> None:
    """`parts` holds, for each of the `tables` in turn, the file of each analysis in `names`."""
    for number, table in enumerate(tables):
        paths = parts[number * len(names) : (number + 1) * len(names)]
        if table.endswith(".csv"):
            pairs = zip(names, paths, strict=True)
            rows = (row | {"analysis": name} for name, path in pairs for row in read_csv(path))
            write_csv(table, rows, ["analysis", *(c for path in paths for c in read_columns(path))])
        else:  # the dataset's description, which is the same in all
            with atomic(table) as scratch:
                shutil.copyfile(paths[0], scratch)


def correct_group(summaries: Mapping[str, str], inference: Inference, table: str) -> None:
    """Add `p_study` to the joined group.csv. `summaries` holds each analysis's summary.csv."""
    rows = [row | {"analysis": name} for name, path in summaries.items() for row in read_csv(path)]
    group = with_p_study(read_csv(table), excess_scores(rows), inference)
    write_csv(table, group, read_columns(table))


def study_inference(plan: Plan) -> Inference:
    """Subjects count as independent if they are in every analysis."""
    are_apart = (each.inference.of_methods().are_independent for each in plan.each_analysis)
    return Inference(all(are_apart), seed=plan.config.seed)


def report_settings(plan: Plan) -> ReportSettings:
    config, simulated = plan.settings_in_force(), plan.inventory.simulated
    return ReportSettings(config=config, simulated=simulated, analyses=list(plan.analyses))
