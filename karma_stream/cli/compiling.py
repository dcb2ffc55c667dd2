"""Explain the wait on a first run, and share its compiling between two cores.

numba compiles one function at a time in a process. So this file also runs as a second process,
which leaves the detector's loop in the cache on disk.
"""

import os
import subprocess
import sys

import numpy as np

from karma_stream.cli.terminal import warn
from karma_stream.compiled import jit, threads
from karma_stream.detect.sample_detector import SampleDetector
from karma_stream.online.core import loop
from karma_stream.pipeline.learner import OnlineKARMA
from karma_stream.windows.samples import Samples


def compile_if_new(scans: bool = False) -> None:
    """`scans` says that the command will scan samples as well as cluster windows."""
    if loop.is_cached():
        return
    warn("First run: compiling the numerical kernels. Later runs start at once.")
    if scans and threads.cores() > 1 and jit.cache_folder():
        _compile_on_two_cores()


def _compile_on_two_cores() -> None:
    """Whatever the other process fails to compile, this one compiles when it is needed."""
    command, nowhere = [sys.executable, "-P", "-m", __name__], subprocess.DEVNULL
    same_packages = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    try:
        other = subprocess.Popen(
            command, stdin=nowhere, stdout=nowhere, stderr=nowhere, env=same_packages
        )
    except OSError:
        return
    with other:
        try:
            _cluster_some_windows()
        except BaseException:
            other.kill()
            raise


def _cluster_some_windows() -> None:
    learner = OnlineKARMA(n_clusters=2, order=(1, 0, 1))
    learner.learn_many(np.random.default_rng(0).standard_normal((learner.warmup, 64)))


def _scan_a_sample() -> None:
    SampleDetector(1).scan(Samples(["key"], np.zeros(1, np.int64), np.zeros(1), np.zeros(1)))


if __name__ == "__main__":
    _scan_a_sample()
