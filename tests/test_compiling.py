"""When kernels are compiled again, and that numba's private parts are optional."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import pytest

import karma_stream

PACKAGE = Path(karma_stream.__file__).parent
CACHE_NAMES = """
from karma_stream import OnlineKARMA
from karma_stream.detect.sample_loop import scan
from karma_stream.online.core.loop import _kernel
print(scan.py_func.__qualname__, _kernel().py_func.__qualname__)
"""


def cache_names(folder):
    return subprocess.check_output([sys.executable, "-c", CACHE_NAMES], cwd=folder).split()


@pytest.mark.parametrize(
    ("edited", "detector", "clusterer"),
    [
        ("detect/predictor.py", True, False),
        ("compiled/lanes.py", True, True),
        ("online/monitors/switch.py", False, True),  # the loop does not import these two
        ("arma/derivatives.py", False, True),
        ("detect/sample_detector.py", False, False),  # plain Python beside kernels
    ],
)
def test_a_kernel_is_cached_by_all_that_it_compiles_in(tmp_path, edited, detector, clusterer):
    copy = tmp_path / "karma_stream"
    shutil.copytree(PACKAGE, copy, ignore=shutil.ignore_patterns("__pycache__"))
    (copy / edited).write_text((copy / edited).read_text() + "LIMIT = 2\n")
    pairs = zip(cache_names(PACKAGE.parent), cache_names(tmp_path), strict=True)
    assert [before != after for before, after in pairs] == [detector, clusterer]


@pytest.mark.parametrize("version", [numba.version_info.short, (9, 9)])
def test_a_cached_kernel_runs_in_a_new_process_with_either_compiler(tmp_path, version):
    script = (
        "import sys, numba, numpy as np\n"
        f"numba.version_info = numba.version_info._replace(short={version})\n"
        "from karma_stream.arma.roots import make_invertible as kernel\n"
        "kernel(models := np.array([[2.0]]), 0)\n"
        "patched = 'karma_stream.compiled.numba_patches' in sys.modules\n"
        "print(0.5 < models[0, 0] < 1, len(kernel.stats.cache_hits), patched)"
    )
    env, command = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}, [sys.executable, "-c", script]
    printed = [subprocess.check_output(command, env=env, text=True) for _ in range(2)]
    assert printed == [f"True {hits} {version != (9, 9)}\n" for hits in (0, 1)]


def test_only_the_patches_name_private_parts_of_numba():
    naming = [
        path.name
        for path in PACKAGE.rglob("*.py")
        if any(private in path.read_text("utf-8") for private in ("numba.core", "_nrt"))
    ]
    assert naming == ["numba_patches.py"]
