import numpy as np
import pytest
from workflows import REPOSITORY, snakemake

from chronobold.core.errors import InputError
from chronobold.io.results import read_csv, write_csv
from chronobold.stages.papers import Rerun, draw_maps, draw_session, write_comparison
from chronobold.workflow.loading import check_config, load_config, read_configs
from chronobold.workflow.planning import make_plan

PAPERS = REPOSITORY / "config/papers"
NEED_DATA = ("loula2017_mirror", "terborg2021")


@pytest.mark.parametrize("name", sorted(path.stem for path in PAPERS.glob("*.yaml")))
def test_each_config_plans_and_compares_methods_that_it_runs(name):
    path = PAPERS / f"{name}.yaml"
    if name in NEED_DATA:
        with pytest.raises(InputError, match="bids_dir"):
            load_config([path])
        config = load_config([path], {"bids_dir": "study"})
    else:
        config = make_plan(load_config([path])).config
    assert config.paper.data and config.paper.figures
    for figure in config.paper.figures:
        methods = figure.where.get("method", [])
        assert {*([methods] if isinstance(methods, str) else methods)} <= set(config.methods)


def compare(folder, *figures):
    rows = [("a", 3.0, 0.5), ("a", 4.0, 0.7), ("b", 3.0, 0.9), ("c", 3.0, 0.1)]
    columns = ("method", "interval_s", "accuracy")
    write_csv(folder / "summary.csv", [dict(zip(columns, row, strict=True)) for row in rows])
    (folder / "stale.csv").write_text("accuracy\n1\n")
    settings = Rerun(check_config({"paper": {"figures": figures}}).paper, "x")
    write_comparison(settings, [str(folder / "summary.csv")], folder / "paper.csv")
    return [row["ours"] for row in read_csv(folder / "paper.csv")]


def test_ours_is_the_mean_of_the_rows_that_match_in_a_table_of_this_run(tmp_path):
    assert compare(
        tmp_path,
        {"where": {"method": "a"}},
        {"where": {"method": ["a", "b"], "interval_s": 3}},
        {"where": {"method": "d"}},
        {"table": "stale.csv"},
    ) == ["0.6", "0.7", "", ""]


@pytest.mark.parametrize(
    ("figure", "message"),
    [({"column": "acuracy"}, "accuracy"), ({"column": "method"}, "text"), ({"tabel": ""}, "tabel")],
)
def test_a_mistyped_figure_is_refused(tmp_path, figure, message):
    with pytest.raises(InputError, match=message):
        compare(tmp_path, figure)


def test_loulas_simulation_has_the_papers_statistics():
    rng = np.random.default_rng(0)
    maps = draw_maps(rng, 0.6, 5000)
    assert (maps.mean(), maps.std()) == pytest.approx((3, 0.5), abs=0.02)
    assert np.corrcoef(maps)[0, 1] == pytest.approx(0.6, abs=0.03)
    session = draw_session(rng, maps, interval_s=41, n_trials=20)
    # A unit Gaussian's squared weights sum to 1 / (2 √π) along each of the two axes.
    assert session.noise.std() == pytest.approx(1.6 / (2 * np.sqrt(np.pi)), rel=0.02)
    assert session.signal.mean(axis=1).max() == pytest.approx(3, rel=0.02)


def test_one_command_runs_loulas_simulation(tmp_path):
    config = read_configs([PAPERS / "loula2017_simulation.yaml"]) | {"output_dir": "results"}
    config["loula_simulation"] = {
        "n_repetitions": 2,
        "intervals_s": [3, 5],
        "correlations": [0],
        "peaks": [1, 0.001],
        "n_trials": 80,
        "n_voxels": 200,
    }
    snakemake(tmp_path, config)
    rows = read_csv(tmp_path / "results/loula_simulation.csv")
    assert len(rows) == 2 * 2 * 2 * 5
    strong, weak = (
        np.mean([float(row["accuracy"]) for row in rows if float(row["peak"]) == peak])
        for peak in (1, 0.001)
    )
    assert strong > 0.9 and weak == pytest.approx(0.5, abs=0.06)
    assert all(row["ours"] for row in read_csv(tmp_path / "results/paper.csv"))
    assert (tmp_path / "results/loula_simulation.png").stat().st_size
