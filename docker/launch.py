#!/opt/karma/bin/python
"""The image's `karma-stream`: the usual command, with the kernels that the build compiled.

numba compiles for one exact model of processor, which is seldom that of the build. So kernels are
compiled for a level that nearly all x86 servers have, wherever the processor says that it has it.
"""

import os
import shutil
import tempfile
import zlib
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from llvmlite import binding

PREBUILT = Path("/opt/karma/kernels")

# The level of Haswell (2013) and later. Those below it lack a fused multiply-add, so they would
# be slower than the processor's own code, and would round differently.
LEVEL = "x86-64-v3"
# All that LLVM may use at that level, beyond what every x86-64 processor has.
LEVEL_FEATURES = (
    *("cx16", "crc32", "popcnt", "sahf", "sse3", "sse4.1", "sse4.2", "ssse3"),
    *("avx", "avx2", "bmi", "bmi2", "f16c", "fma", "lzcnt", "movbe", "xsave"),
)


def target_settings(features: Mapping[str, bool]) -> dict[str, str]:
    """numba's variables for a processor. With none, numba compiles for the processor itself."""
    if all(features.get(name) for name in LEVEL_FEATURES):
        return {"NUMBA_CPU_NAME": LEVEL, "NUMBA_CPU_FEATURES": ""}
    return {}


def copy_once(prebuilt: Path, cache: Path) -> None:
    """numba reads a cache only where it can also write, and the image may be read-only.

    The copy appears whole or not at all, as another process may be starting too.
    If it fails, numba compiles.
    """
    if cache.exists() or not prebuilt.exists():
        return
    with suppress(OSError):
        cache.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=cache.parent) as partial:
            shutil.copytree(prebuilt, Path(partial, cache.name)).rename(cache)


def use_prebuilt_kernels() -> None:
    """Call this before numba is imported. Each target has a cache folder of its own."""
    folder = os.environ.get("NUMBA_CACHE_DIR")
    if not folder or os.environ.keys() & {"NUMBA_CPU_NAME", "NUMBA_CPU_FEATURES"}:
        return
    features = binding.get_host_cpu_features()
    settings = target_settings(features)
    own = f"{binding.get_host_cpu_name()}-{zlib.crc32(features.flatten().encode()):08x}"
    cache = Path(folder, LEVEL if settings else own)
    copy_once(PREBUILT / cache.name, cache)
    os.environ.update(settings, NUMBA_CACHE_DIR=str(cache))


if __name__ == "__main__":
    use_prebuilt_kernels()

    from karma_stream.cli.main import main

    main()
