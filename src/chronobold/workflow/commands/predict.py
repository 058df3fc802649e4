"""Predict the trials of new runs with a saved model."""

import argparse
import os
import sys
import warnings

from chronobold.core.errors import DataWarning, InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", help="a folder that `models.save` wrote")
    parser.add_argument("bids_dir", metavar="BIDS_DIR")
    parser.add_argument(
        "-o", "--output", default="predicted.csv", metavar="FILE", help="default: %(default)s"
    )
    parser.add_argument(
        "--unknown",
        action="extend",
        nargs="+",
        default=[],
        metavar="LABEL",
        help="also predict events with these labels; `n/a` takes those without one",
    )
    parser.add_argument("--derivatives", metavar="DIR", help="fMRIPrep's output")
    parser.add_argument(
        "--participant-label",
        "--participant_label",
        action="extend",
        nargs="+",
        metavar="LABEL",
        help="default: the model's participant, or all if it learnt from several",
    )
    parser.add_argument("--task", help="where the dataset has several")
    parser.add_argument("--sessions", action="extend", nargs="+", metavar="LABEL")
    parser.add_argument("--runs", action="extend", nargs="+", metavar="NUMBER")
    parser.add_argument("--force", action="store_true", help="replace the file if it exists")


def execute(arguments: argparse.Namespace) -> int:
    from chronobold.datasets.options import DatasetOptions
    from chronobold.io.results import write_csv
    from chronobold.stages.prediction import COLUMNS, Model, predict_dataset

    if os.path.lexists(arguments.output) and not arguments.force:
        raise InputError(
            arguments.output, "The file exists.", "Name another with --output, or add --force."
        )
    model = Model.load(arguments.model)
    dataset = DatasetOptions(
        bids_dir=arguments.bids_dir,
        derivatives_dir=arguments.derivatives,
        participants=arguments.participant_label,
        task=arguments.task,
        sessions=arguments.sessions,
        runs=arguments.runs,
    )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DataWarning)
        rows = predict_dataset(model, dataset, arguments.unknown)
    for message in dict.fromkeys(str(warning.message) for warning in caught):
        print(f"Warning: {message}", file=sys.stderr)
    try:
        write_csv(arguments.output, rows, COLUMNS)
    except OSError as error:
        problem = f"It cannot be written: {error.strerror}."
        raise InputError(arguments.output, problem, "Name another with --output.") from None
    predicted = [row for row in rows if row["predicted"] != ""]
    origin = ", by a model of simulated data" if model.training.simulated else ""
    print(f"Wrote {arguments.output}: {len(predicted)} of {len(rows)} trials predicted{origin}.")
    known, target = [row for row in predicted if row["true"]], model.training.events.predicted
    if known and target.is_continuous:
        true, found = (target.parse([row[key] for row in known]) for key in ("true", "predicted"))
        mae = target.metrics(true, found, 0 * true)["mae"]
        print(f"Of the {len(known)} with a known value, the mean absolute error is {mae:.3g}.")
    elif hits := [row["true"] == row["predicted"] for row in known]:
        print(f"Of the {len(hits)} with a known class, {sum(hits) / len(hits):.1%} are right.")
    return 0
