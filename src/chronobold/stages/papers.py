"""A paper's rerun: its figures beside ours, and the simulation of Loula et al. (2017)."""

import itertools
import logging
import math
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from statistics import fmean
from typing import Annotated, Any, ClassVar

import numpy as np
from annotated_types import Ge, Le, Lt, MaxLen, MinLen

from chronobold.core.arrays import Array, Row
from chronobold.core.design import indicators
from chronobold.core.errors import InputError, suggestion
from chronobold.core.hrf import event_regressors
from chronobold.core.options import Count, Natural, Positive, option
from chronobold.core.runs import Run, share_kernel
from chronobold.evaluation.study import Method
from chronobold.io.results import read_csv, write_csv
from chronobold.stages.stage import Plan, Stage


@dataclass(frozen=True, kw_only=True)
class PublishedFigure:
    """A paper's result, and where ours is."""

    __pydantic_config__: ClassVar[Any] = {"extra": "forbid", "coerce_numbers_to_str": True}

    quantity: str = option("", "What is measured.")
    published: str = option("", "The paper's figure, as text.")
    source: str = option("", "Where the paper gives it.")
    table: str = option("summary.csv", "The table in `output_dir` that has ours.")
    column: str = option("accuracy", "Ours is this column's mean.")
    where: dict[str, str | list[str]] = option({}, "Only rows with these values count.")


@dataclass(frozen=True, kw_only=True)
class PaperOptions:
    """The paper that the config reruns."""

    name: str = option("", "The paper, such as `Loula et al. (2017)`.")
    data: str = option("", "The data that the paper used.")
    figures: list[PublishedFigure] = option([], "The rows of `paper.csv`.")


@dataclass(frozen=True, kw_only=True)
class LoulaOptions:
    """The simulation of Loula et al. (2017), which has two classes and no anatomy."""

    n_repetitions: Annotated[Natural, Le(10_000)] = option(
        0, "Above 0, this simulation is run with the config's methods, in place of a study."
    )
    intervals_s: Annotated[list[Annotated[Positive, Le(30)]], MinLen(1), MaxLen(100)] = option(
        [3.0, 4.0, 5.0], "Times from one onset to the next."
    )
    correlations: Annotated[list[Annotated[float, Ge(0), Lt(1)]], MinLen(1), MaxLen(100)] = option(
        [0.0, 0.3, 0.6], "Between the classes' activation maps."
    )
    peaks: Annotated[list[Positive], MinLen(1), MaxLen(100)] = option(
        [1.0, 0.1, 0.03, 0.01], "Heights of one trial's regressor, which the paper does not state."
    )
    n_trials: Annotated[int, Ge(20), Le(5000)] = option(
        400, "Trials to train on, and as many to test on."
    )
    n_voxels: Annotated[Count, Le(200_000)] = option(10_000, "Voxels.")


def _same(cell: str, wanted: str) -> bool:
    try:
        return math.isclose(float(cell), float(wanted))
    except ValueError:
        return cell == wanted


def our_values(figure: PublishedFigure, path: str) -> list[float]:
    """The figure's column, in the rows that it picks."""
    rows = read_csv(path)
    for name in [figure.column, *figure.where] if rows else ():
        if name not in rows[0]:
            problem = f"`paper.figures` asks for a column '{name}', and there is none."
            raise InputError(path, problem, suggestion(name, list(rows[0])))
    for name, wanted in figure.where.items():
        choices = [wanted] if isinstance(wanted, str) else wanted
        rows = [row for row in rows if any(_same(row[name], each) for each in choices)]
    try:
        return [float(row[figure.column]) for row in rows if row[figure.column]]
    except ValueError:
        problem = f"`paper.figures` asks for the mean of '{figure.column}', which holds text."
        raise InputError(path, problem, "Name a column of numbers.") from None


@dataclass(frozen=True)
class Rerun:
    paper: PaperOptions
    our_data: str


def write_comparison(settings: Rerun, tables: list[str], path: str) -> None:
    """`tables` are those that this run made. A figure from any other is left empty."""
    made = {os.path.basename(table): table for table in tables}
    rows: list[Row] = []
    for figure in settings.paper.figures:
        values = our_values(figure, made[figure.table]) if figure.table in made else []
        rows.append(
            {
                "quantity": figure.quantity,
                "published": figure.published,
                "ours": fmean(values) if values else None,
                "n_averaged": len(values),
                "paper": settings.paper.name,
                "source": figure.source,
                "paper_data": settings.paper.data,
                "our_data": settings.our_data,
            }
        )
    write_csv(path, rows)


logger = logging.getLogger(__name__)

TR_S = 2.0
_MAP_MEAN, _MAP_SD, _NOISE_SD = 3.0, 0.5, 1.6
_TAIL_S = 12.0  # after the last trial, so that its window is whole


@dataclass(frozen=True, eq=False)
class Session:
    """`signal` and `noise` are (scans, voxels); in `signal`, a trial's regressor peaks at 1."""

    onsets: Array
    labels: Array
    signal: Array
    noise: Array

    def run(self, peak: float) -> Run:
        series = peak * self.signal + self.noise
        return Run.from_arrays(
            series, TR_S, self.onsets, detrend=False, high_pass_s=None, zscore=False
        )


def draw_maps(rng: np.random.Generator, correlation: float, n_voxels: int) -> Array:
    """The two classes' activations, shape (2, voxels)."""
    covariance = _MAP_SD**2 * np.array([[1, correlation], [correlation, 1]])
    return rng.multivariate_normal([_MAP_MEAN] * 2, covariance, n_voxels).T


def draw_session(
    rng: np.random.Generator, maps: Array, interval_s: float, n_trials: int
) -> Session:
    from scipy.ndimage import gaussian_filter

    onsets, labels = interval_s * np.arange(n_trials), rng.integers(2, size=n_trials)
    frame_times = np.arange(0, n_trials * interval_s + _TAIL_S, TR_S)
    height = event_regressors(np.arange(0, 12, 0.01), np.zeros(1), np.zeros(1)).max()
    regressors = event_regressors(frame_times, onsets, np.zeros(n_trials)) / height
    signal = (regressors @ indicators(labels, np.arange(2)) @ maps).astype(np.float32)
    noise = gaussian_filter(_NOISE_SD * rng.standard_normal(signal.shape, np.float32), 1)
    return Session(onsets, labels, signal, noise)


def simulate(
    options: LoulaOptions,
    methods: Sequence[Method],
    interval_s: float,
    correlation: float,
    seed: int,
) -> Iterator[Row]:
    """A row for each repetition, peak and method. They all see a repetition's same noise."""
    for repetition in range(options.n_repetitions):
        logger.info("Repetition %d of %d", repetition + 1, options.n_repetitions)
        cell = [round(1000 * interval_s), round(1000 * correlation)]
        rng = np.random.default_rng([seed, repetition, *cell])
        maps = draw_maps(rng, correlation, options.n_voxels)
        train, test = (draw_session(rng, maps, interval_s, options.n_trials) for _ in range(2))
        for peak in options.peaks:
            runs = share_kernel([train.run(peak), test.run(peak)])
            for method in methods:
                predicted = method.build().fit(runs[:1], [train.labels]).predict(runs[1])
                yield {
                    "interval_s": interval_s,
                    "correlation": correlation,
                    "peak": peak,
                    "repetition": repetition,
                    "method": method.name,
                    "accuracy": np.mean(predicted == test.labels),
                    "noise_sd": test.noise.std(),
                    "simulated": True,
                }


def _our_data(plan: Plan) -> str:
    config = plan.config
    if config.loula_simulation.n_repetitions:
        return f"simulated, {config.loula_simulation.n_repetitions} repetitions"
    count = len(plan.inventory.subjects)
    subjects = f"{count} subject{'s' * (count > 1)}"
    if plan.inventory.simulated:
        return f"simulated, {subjects}"
    if plan.downloads:
        return f"{config.download.dataset} as downloaded, {subjects}"
    return f"{os.path.basename(os.path.abspath(plan.bids_dir))}, {subjects}"


@dataclass(frozen=True)
class LoulaSettings:
    options: LoulaOptions
    methods: Sequence[Method]
    seed: int


def _loula(plan: Plan, _: str) -> LoulaSettings:
    methods = [plan.method(method) for method in plan.methods]
    return LoulaSettings(plan.config.loula_simulation, methods, plan.config.seed)


def comparison(plan: Plan) -> list[str]:
    return [plan.layout.top("paper.csv")] if plan.config.paper.figures else []


def loula_cell(plan: Plan, interval: str = "{interval}", correlation: str = "{correlation}") -> str:
    return plan.layout.top(f"loula_simulation/interval-{interval}_correlation-{correlation}.csv")


def loula_cells(plan: Plan) -> list[str]:
    options = plan.config.loula_simulation
    cells = dict.fromkeys(itertools.product(options.intervals_s, options.correlations))
    return [
        loula_cell(plan, f"{interval:g}", f"{correlation:g}") for interval, correlation in cells
    ]


def final_targets(plan: Plan) -> list[str]:
    """What `snakemake` makes when it is given no target."""
    if plan.config.loula_simulation.n_repetitions:
        return [plan.layout.top("loula_simulation.png"), *comparison(plan)]
    return [plan.layout.top("report.html")]


STAGE = Stage(
    options={
        "paper": option(PaperOptions(), "Published figures to show beside ours."),
        "loula_simulation": option(LoulaOptions(), "The simulation of Loula et al."),
    },
    settings={"paper": lambda plan, _: Rerun(plan.config.paper, _our_data(plan)), "loula": _loula},
    drawn=comparison,
    sections={50: "chronobold.report.headline:paper_section"},
)
