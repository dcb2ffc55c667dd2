"""What programs and pickles from earlier releases name, and that today's names are distinct."""

import ast
import gzip
import pickle
import subprocess
import sys
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

import karma_stream

FIXTURES = Path(__file__).parent / "online" / "fixtures"
MODULES = [p for p in Path(karma_stream.__file__).parent.rglob("*.py") if p.stem != "__init__"]


@pytest.mark.parametrize("version", [1, 2])
def test_a_released_pickle_of_each_public_object_goes_on(version):
    """The windower has had six samples of one key and three untimed ones of another."""
    old = pickle.loads(gzip.decompress((FIXTURES / f"public-{version}.pickle.gz").read_bytes()))
    for name in old.keys() & set(karma_stream.__all__):
        assert type(old[name]) is getattr(karma_stream, name)
    x = np.random.default_rng(0).normal(size=(3, 60))
    assert len(old["KARMA"].predict(x)) == 3 and old["KARMA"].models_[0] == old["ARMA"]
    assert old["OnlineKARMA"].status() == old["status"]
    assert [each.index for each in old["OnlineKARMA"].process(x).assignments] == [60, 61, 62]
    windows = old["Windower"].extend("a", [6, 7], [6, 7]) + old["Windower"].add("b", None, 3)
    assert [w.series.tolist() for w in windows] == [[4, 5, 6, 7], [0, 1, 2, 3]]
    if version > 1:
        watcher = old["Watcher"]
        assert watcher.status("a/cpu") == old["KeyStatus"]
        watcher.learn_many([{"key": "b/cpu", "value": value} for value in 20 + x[0, :12]])
        assert (watcher.status("b/cpu").samples, watcher.learner.n_windows) == (112, 13)


def test_the_imports_of_released_docs_work():
    script = """
from karma_stream.io.simulate import fleet
from karma_stream.io import simulate
import karma_stream.io.windower, karma_stream.online.learner, karma_stream.watch.watcher
from karma_stream.arma.fit import fit_arma
from karma_stream.online.core.clustering import Clustering
from karma_stream.online.core.minibatch import MiniBatch
from karma_stream.online.core.monitor import Monitor, observer
print(simulate.fleet is fleet, karma_stream.watch.watcher.Watcher is karma_stream.Watcher)
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "True True\n"


def test_no_two_modules_or_classes_share_a_name():
    trees = (ast.parse(path.read_text("utf-8")) for path in MODULES)
    classes = [node.name for tree in trees for node in tree.body if isinstance(node, ast.ClassDef)]
    for names in ([path.stem for path in MODULES], [name.lstrip("_") for name in classes]):
        assert [name for name, count in Counter(names).items() if count > 1] == []
