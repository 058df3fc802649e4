"""A small, seeded version of benchmarks/error_rates.py."""

import importlib
from pathlib import Path

import pytest
from scipy import stats

from chronobold.datasets.simulate.options import SimulationOptions
from chronobold.evaluation.api import cross_validate


@pytest.fixture
def rates(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2])
    return importlib.import_module("benchmarks.error_rates")


def most(n_studies):
    """A rate of 5% exceeds this share of the studies less than once in a hundred."""
    return stats.binom.ppf(0.99, n_studies, 0.05) / n_studies + 1e-9


@pytest.mark.slow
def test_without_signal_a_random_design_has_about_the_nominal_rates(rates):
    studies = (rates.as_study(*rates.simulate(rates.NULL, seed)) for seed in range(60))
    _, rejected, _, covered, _ = rates.null_rates(studies, 19)
    assert 0 < rejected <= most(60)
    assert 1 - covered <= most(60)


@pytest.mark.parametrize(
    ("name", "scheme"),
    [
        ("Haxby, merged", "shuffle trials"),
        ("Haxby, not merged", "shuffle blocks"),
        ("ds006", "shift trials, equal orders alike"),
        ("ds000117", "shift trials"),
    ],
)
def test_without_signal_real_designs_are_seldom_significant(real_data, rates, name, scheme):
    template = rates.real_templates(name)[0]
    studies = (rates.as_study(*rates.simulate(rates.NULL, seed, template)) for seed in range(12))
    chosen, rejected, _, covered, _ = rates.null_rates(studies, 19)
    assert chosen == scheme
    assert max(rejected, 1 - covered) <= most(12)


def test_a_planted_effect_is_found(rates):
    runs, labels = rates.simulate(SimulationOptions(signal=4), 0)
    found = cross_validate(rates.LSS.build(), runs, labels, permutations=19)
    assert found.p_value == 1 / 20 and found.interval[0] > found.chance
