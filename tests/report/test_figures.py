from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest

from chronobold.io.results import read_csv
from chronobold.report import blocks as b
from chronobold.report.answers import opening
from chronobold.report.figures import save_figure


def test_a_figure_is_saved_with_editable_text_beside_its_data(tmp_path):
    with matplotlib.rc_context(b.RC):
        figure, (left, right) = b.panels(2, 2, 2)
        left.plot([0.6, 0.7], [0, 1], "o", label="joint")
        left.axvline(0.5)
        left.set_yticks([0, 1], ["V1", "<V2>"])
        right.imshow(np.array([[1.0, 2.0], [3.0, np.nan]]))
        left.barh([0], [0.25], left=[0.5])
        right.set_title("matrix")
        save_figure(figure, tmp_path, "scores")
    texts = {each.text for each in ElementTree.parse(tmp_path / "scores.svg").iter()}
    assert {"V1", "<V2>", "matrix"} <= texts and (tmp_path / "scores.png").exists()
    rows = read_csv(tmp_path / "scores.csv")
    assert [(row["series"], row["x"], row["y_name"]) for row in rows[:3]] == [
        ("joint", "0.6", "V1"),
        ("joint", "0.7", "<V2>"),
        ("", "0.5", ""),
    ]
    bar = [(row["x"], row["value"]) for row in rows if row["element"] == "bar"]
    assert bar == [("0.5", "0.25"), ("0.75", "0.25")]
    cells = {(row["y"], row["x"]): row["value"] for row in rows if row["panel"] == "matrix"}
    assert cells["0.0", "1.0"] == "2.0" and cells["1.0", "0.0"] == "3.0" and not cells["1.0", "1.0"]


def test_the_opening_gives_a_warning_beside_its_analysis_and_a_shared_one_once():
    def analysis(name, **texts):
        blocks = [{"kind": "Text", "text": text, "style": style} for text, style in texts.items()]
        return {"name": name, "sections": [{"blocks": blocks}]}

    first = analysis("a", found="lead", aside="note", clock="warning", order="warning")
    shown = opening([first, analysis("b", nothing="lead", clock="warning")])
    assert shown["shared"] == ["clock"]
    assert [list(each.values()) for each in shown["answers"]] == [
        ["a", "", ["found"], ["order"]],
        ["b", "", ["nothing"], []],
    ]


@pytest.mark.parametrize("span", [(0.31, 0.51), (0.495, 0.505), (-0.011, 0.011), (0, 1)])
def test_a_percent_tick_is_labelled_with_its_value_on_axes_and_colour_bars(span):
    figure, (axes,) = b.panels(1, 1, 3)
    bar = figure.colorbar(axes.imshow([span], aspect="auto"))
    axes.set_xlim(span)
    for axis in (axes.xaxis, bar.ax.yaxis):
        b.percent_axis(axis)
        labels = [each.get_text().replace("−", "-") for each in axis.get_ticklabels()]
        shown = [float(label.removesuffix("%")) / 100 for label in labels]
        assert shown == pytest.approx(axis.get_ticklocs(), abs=1e-12) and "-0%" not in labels
