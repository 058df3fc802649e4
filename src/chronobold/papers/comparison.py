"""The table of a paper's figures beside ours."""

import math
import os
from statistics import fmean
from typing import Any

from chronobold.errors import InputError, suggestion
from chronobold.io.results import Row, read_csv, write_csv
from chronobold.papers.options import PublishedFigure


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


def write_comparison(settings: dict[str, Any], tables: list[str], path: str) -> None:
    """`tables` are those that this run made. A figure from any other is left empty."""
    made = {os.path.basename(each): each for each in tables}
    rows: list[Row] = []
    for figure in (PublishedFigure(**each) for each in settings["figures"]):
        values = our_values(figure, made[figure.table]) if figure.table in made else []
        rows.append(
            {
                "quantity": figure.quantity,
                "published": figure.published,
                "ours": fmean(values) if values else None,
                "n_averaged": len(values),
                "paper": settings["name"],
                "source": figure.source,
                "paper_data": settings["data"],
                "our_data": settings["our_data"],
            }
        )
    write_csv(path, rows)
