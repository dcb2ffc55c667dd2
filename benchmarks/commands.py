"""Time `karma-stream --help`, and the demo with and without compiled kernels.

python benchmarks/commands.py
"""

import os
import subprocess
import sys
import tempfile
import time
from statistics import median


def seconds(folder, *arguments):
    command = [sys.executable, "-m", "karma_stream", *arguments]
    empty_cache = os.environ | {"NUMBA_CACHE_DIR": folder}
    began = time.perf_counter()
    subprocess.run(command, cwd=folder, env=empty_cache, check=True, capture_output=True)
    return time.perf_counter() - began


def main():
    print("| Command | Seconds |\n|---|---:|")
    with tempfile.TemporaryDirectory() as folder:
        print(f"| `--help` | {median(seconds(folder, '--help') for _ in range(7)):.2f} |")
        print(f"| `demo`, first run | {seconds(folder, 'demo'):.1f} |")
        print(f"| `demo` | {median(seconds(folder, 'demo') for _ in range(3)):.1f} |")


if __name__ == "__main__":
    main()
