"""The batch examples run, and print what they promise."""

import runpy
import sys
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture
def run(monkeypatch, capsys):
    def call(name, *arguments):
        monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
        runpy.run_path(str(EXAMPLES / name), run_name="__main__")
        return capsys.readouterr().out

    return call


def test_batch_fit(run):
    said = run("batch_fit.py")
    assert "Chose 3 clusters" in said
    assert "outliers: ['stray-0']" in said


def test_own_family(run):
    assert sorted(run("own_family.py").splitlines()) == [
        "25 users mostly go from a product to basket",
        "35 users mostly go from a product to search",
    ]


def test_paper(run, data, tmp_path):
    said = run("paper.py", "--out", tmp_path, "--data", data, "--effort", "0.01")
    for figure in (
        "Two ARMA(1,1) processes: similarity 1.00",
        "outliers [50]",
        "length 1000: similarity 1.00",
        "income ARIMA(1, 1, 0), scale shared: 0.78 at lowest loss",
        "income ARIMA(5, 1, 0), scale shared: 0.84 at lowest loss",
        "population ARIMA(1, 1, 0), scale shared: 0.75 at lowest loss",
        "temperature ARIMA(2, 1, 0)",
    ):
        assert figure in said
    assert len(list(tmp_path.glob("*.png"))) == 3
