"""Scores and false claims when the labels mean nothing, under every scheme, design and method.

A round draws one study for each cell, in a random order, and decodes it with every method. Results
are appended to a file as they come, so the benchmark can be stopped and taken up again:

    CHRONOBOLD_NULL_FILE=null.csv CHRONOBOLD_NULL_ROUNDS=3 python -m benchmarks null

CHRONOBOLD_NULL_TARGETS="number angle" draws only those of equal, unequal, number and angle.
"""

import os
import tempfile
from dataclasses import asdict, astuple, fields
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks import _null_crossings as crossed
from benchmarks import _null_distances as distances
from benchmarks import _null_searchlights as searchlights
from benchmarks import _null_tables as tables
from benchmarks._common import REAL_DATA, print_table
from benchmarks._null_groups import group_rates
from benchmarks._null_studies import NOISES, TARGETS, Cell, decode_null, null_study
from chronobold.methods.registry import METHODS, decoder_class

FACTORS = [each.name for each in fields(Cell)]
COLUMNS = [*FACTORS, "round", "method", "excess", "claims"]
#: A full cell has one study a round, so each table pools over the factors that it does not name.
TABLES = (
    ["scheme"],
    ["method"],
    ["scheme", "method"],
    ["classes"],
    ["classes", "method"],
    ["scheme", "design", "classes"],
    ["scheme", "voxels", "noise"],
    ["scheme", "design", "method"],
)
LEAST_STUDIES = 8


def draw(path: Path, n_rounds: int, cells: list[Cell], kinds: list[str]) -> None:
    if not path.exists():
        path.write_text(",".join(COLUMNS) + "\n")
    done = set(pd.read_csv(path)[[*FACTORS, "round"]].itertuples(index=False, name=None))
    for number in range(n_rounds):
        for index in np.random.default_rng(number).permutation(len(cells)):
            about = asdict(cells[index]) | {"round": number}
            if tuple(about.values()) in done:
                continue
            study, rows = null_study(cells[index], number), []
            for kind in kinds:
                if about["classes"] in TARGETS and not decoder_class(kind).predicts_values:
                    continue
                found = study and decode_null(study, kind, selects=bool((index + number) % 2))
                rows.append([*about.values(), kind, *(found or (None, None))])
            pd.DataFrame(rows).to_csv(path, mode="a", header=False, index=False)


def pooled(results: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    """Methods share their studies, so each study counts once towards a standard error."""
    keys = list(dict.fromkeys([*by, *FACTORS, "round"]))
    studies = results.astype({"claims": float}).groupby(keys)[["excess", "claims"]].mean()
    table = studies.groupby(by).agg(
        n=("excess", "size"),
        excess=("excess", "mean"),
        error=("excess", "sem"),
        claims=("claims", "mean"),
    )
    return table.assign(z=table.excess / table.error).query(f"n >= {LEAST_STUDIES}")


def report(results: pd.DataFrame) -> None:
    from scipy.stats import binom, t

    decoded = results.dropna()
    print(
        f"{len(decoded)} decodings; {len(results) - len(decoded)} refused or marked as confounded. "
        f"{decoded.claims.astype(float).mean():.1%} claim an effect.\n"
    )
    for by in TABLES:
        table = pooled(decoded, by)
        too_many = binom.sf(np.ceil(table.claims * table.n) - 1, table.n, 0.06) < 0.01
        print(
            f"By {', '.join(by)}: {(table.z.abs() > 3).sum()} of {len(table)} cells lie beyond "
            f"three standard errors (chance would give {2 * t.sf(3, table.n - 1).sum():.1f}), and "
            f"{too_many.sum()} claim clearly more often than 6%. The worst:\n"
        )
        worst = table.reindex(table.z.abs().nlargest(3).index).reset_index()
        header = [*by, "Studies", "Above chance", "Standard error", "Claims", "z"]
        print_table(header, worst.itertuples(index=False, name=None))


def draw_crossings(path: Path, n_rounds: int, cells: list[crossed.Crossing]) -> None:
    """Each round gives each cell a design, a noise and a method at random, and 19 relabellings."""
    if not path.exists():
        path.write_text("scheme,way,signal,round,method,excess,claims,rejects\n")
    done = set(pd.read_csv(path).iloc[:, :4].itertuples(index=False, name=None))
    for number in range(n_rounds):
        for index in np.random.default_rng(number).permutation(len(cells)):
            about, rng = (*astuple(cells[index]), number), np.random.default_rng([number, index])
            if about in done:
                continue
            design, noise = rng.choice(["random", "ds006", "ds000117"]), rng.choice(NOISES)
            voxels, kind = rng.choice(["few", "many"]), rng.choice(["lss", "lsa", "joint"])
            cell = Cell("", str(design), str(voxels), "equal", str(noise))
            study = crossed.crossed_study(cells[index], cell, number * len(cells) + int(index))
            # With many voxels or `joint`, relabelling would take most of the benchmark's time.
            count = 19 * (voxels == "few" and kind != "joint")
            found = study and crossed.decode_crossed(study, cells[index], str(kind), count)
            row = [*about, kind, *(found or (None,) * 3)]
            pd.DataFrame([row]).to_csv(path, mode="a", header=False, index=False)


def report_crossings(results: pd.DataFrame) -> None:
    decoded = results.dropna(subset="excess").astype({"claims": float, "rejects": float})
    print(f"Cross-decoding: {len(decoded)} studies; {len(results) - len(decoded)} refused.\n")
    for by in ("scheme", "way", "signal"):
        table = decoded.groupby(by).agg(
            n=("excess", "size"),
            excess=("excess", "mean"),
            error=("excess", "sem"),
            claims=("claims", "mean"),
            tested=("rejects", "count"),
            rejects=("rejects", "mean"),
        )
        header = [by, "Studies", "Above chance", "Standard error", "Interval above chance"]
        print_table([*header, "Permuted", "p ≤ 0.05"], table.itertuples(name=None))


def main(quick: bool) -> None:
    if not REAL_DATA.is_dir():
        print(f"Skipped: {REAL_DATA} is missing. Set CHRONOBOLD_TEST_DATA.")
        return
    kinds = [kind for kind in METHODS if not decoder_class(kind)().unavailable()]
    only = os.environ.get("CHRONOBOLD_NULL_TARGETS", "").split()
    cells = [cell for cell in Cell.every() if not only or cell.classes in only]
    with tempfile.TemporaryDirectory() as scratch, threadpool_limits(1):
        path = Path(os.environ.get("CHRONOBOLD_NULL_FILE", Path(scratch, "null.csv")))
        n_rounds = int(os.environ.get("CHRONOBOLD_NULL_ROUNDS", 1))
        draw(path, n_rounds, cells[:12] if quick else cells, ["lss"] if quick else kinds)
        report(pd.read_csv(path))
        path, crossings = path.with_suffix(".crossed.csv"), crossed.Crossing.every()
        draw_crossings(path, n_rounds, crossings[:2] if quick else crossings)
        report_crossings(pd.read_csv(path))
        count, rate = crossed.test_side_claims(2 if quick else 1500)
        print(f"With a signal on the test side alone, {rate:.1%} of {count} intervals are above.")
        rate = crossed.paired_rejections(12 if quick else 400)
        print(f"Two ROIs of noise differ at p ≤ 0.05 in {rate:.1%} of groups of ten subjects.")
        rates = group_rates(*((8, 2) if quick else (1000, 2000)))
        rows = [(test, *figures) for test, figures in rates.items()]
        print_table(["The group's test", "Above chance", "Claims"], rows)
        tables.main(quick)
        distances.main(quick)
        searchlights.main(quick)
