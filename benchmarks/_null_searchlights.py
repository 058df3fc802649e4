"""The searchlight on the null benchmark's studies, under every scheme and with cross-decoding."""

from dataclasses import replace

import numpy as np
import pandas as pd

from benchmarks._common import print_table
from benchmarks._engine import decoding
from benchmarks._null_crossings import Crossing, crossed_study
from benchmarks._null_studies import Cell, null_study
from chronobold.evaluation.crossed_null import relabellings
from chronobold.evaluation.searchlight.maps import LINEAR_METHODS, corrected_p, search
from chronobold.evaluation.searchlight.sweep import Spheres
from chronobold.evaluation.significance import ALPHA


def null_map(study, method, seed, both_ways=False):
    """In a corner of 64 voxels: the map's mean, and whether 19 relabellings find any sphere.

    Each study needs its own `seed`, or all would share one set of draws and its luck.
    """
    corner = np.zeros(study.space.inside.shape, bool)
    corner[:4, :4, :4] = True
    kept = corner[study.space.inside]
    space = study.space.select(kept)
    study = replace(study, runs=[run.with_series(run.data[:, kept], space) for run in study.runs])
    ways = relabellings(
        study.runs, study.labels, study.columns, both_ways, "auto", seed, study.target
    )
    swept = search(study, decoding(method), Spheres(6.0), ways, 19)
    return swept.scores.mean(), bool(corrected_p(swept).min() <= ALPHA + 1e-9)


def draw(count):
    """Cells at random, of which every fourth is cross-decoded. Confounded ones are passed over."""
    cells, crossings, rng = Cell.every(), Crossing.every(), np.random.default_rng(0)
    for number in range(count):
        cell, method = cells[rng.integers(len(cells))], str(rng.choice(LINEAR_METHODS))
        if number % 4:
            study, both_ways, labels = null_study(cell, number), False, cell.classes
        else:
            crossing = crossings[rng.integers(len(crossings))]
            cell = replace(cell, scheme=crossing.scheme, design="random", classes="equal")
            study, labels = crossed_study(crossing, cell, number), "cross-decoded"
            both_ways = crossing.way == "both ways"
        if study:
            yield cell.scheme, labels, method, *null_map(study, method, number, both_ways)


def main(quick):
    columns = ["scheme", "labels", "method", "excess", "claims"]
    results = pd.DataFrame(draw(8 if quick else 600), columns=columns)
    print(f"Searchlights: {results.claims.sum()} of {len(results)} have a significant sphere.\n")
    for by in columns[:3]:
        table = results.groupby(by).agg(
            n=("excess", "size"),
            excess=("excess", "mean"),
            error=("excess", "sem"),
            claims=("claims", "mean"),
        )
        header = [by, "Studies", "Above chance", "Standard error", "Any sphere at p ≤ 0.05"]
        print_table(header, table.itertuples(name=None))
