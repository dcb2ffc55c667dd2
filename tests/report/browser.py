"""Headless Chromium, found on PATH or named by the CHROMIUM environment variable."""

import os
import shutil
import subprocess
import tempfile

FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--hide-scrollbars",
]


def find():
    """Return the browser's path, or None."""
    names = [os.environ.get("CHROMIUM", "chromium"), "chromium-browser", "google-chrome"]
    return next(filter(None, map(shutil.which, names)), None)


def run(page, *flags):
    """Open a file in a fresh profile, and return what the browser prints."""
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags += ("--no-sandbox",)  # Chromium will not start as root with its sandbox on
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile:
        command = [find(), *FLAGS, f"--user-data-dir={profile}", *flags, page.as_uri()]
        return subprocess.run(
            command, capture_output=True, encoding="utf-8", check=True, timeout=120
        ).stdout
