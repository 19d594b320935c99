"""These tests need the disk that `make test-debian` makes and names."""

import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import pytest

from edge_agent import __version__
from tests.debian.gateway import Gateway

ROOT = Path(__file__).resolve().parents[2]

_IMAGE = os.environ.get("EDGE_TESTS_DEBIAN_IMAGE")
collect_ignore_glob = [] if _IMAGE else ["test_*.py"]


@pytest.fixture(scope="session")
def shared(tmp_path_factory):
    """The guest's /mnt. It has the package in current/, and with a higher version in next/."""
    folder = tmp_path_factory.mktemp("shared")
    folder.chmod(0o755)
    shutil.copy(Path(__file__).with_name("webhook.py"), folder)
    for name, version in (("current", __version__), ("next", f"{__version__}.1")):
        source = tmp_path_factory.mktemp(name)
        parts = ["Makefile", "README.md", "debian", "docs", "edge_agent", "systemd"]
        subprocess.run(["cp", "-r", *parts, source], cwd=ROOT, check=True)
        for path in (source / "debian/changelog", source / "edge_agent/__init__.py"):
            path.write_text(path.read_text().replace(__version__, version, 1))
        subprocess.run(["make", "-C", source, "deb"], check=True)
        shutil.copytree(source / "dist", folder / name)
    return folder


@pytest.fixture(scope="module")
def gateway(shared):
    """The tests of a file share one boot, and each goes on from the one before."""
    # The path of a socket must be short.
    with (
        tempfile.TemporaryDirectory() as sockets,
        Gateway(Path(_IMAGE), shared, Path(sockets)) as guest,
    ):
        yield guest
