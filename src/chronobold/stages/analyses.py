"""What joins several analyses: one set of tables, and one report."""

import shutil
from collections.abc import Sequence

from chronobold.io.files import atomic
from chronobold.io.results import read_columns, read_csv, write_csv
from chronobold.report.settings import ReportSettings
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


def report_settings(plan: Plan) -> ReportSettings:
    config, simulated = plan.settings_in_force(), plan.inventory.simulated
    return ReportSettings(config=config, simulated=simulated, analyses=list(plan.analyses))
