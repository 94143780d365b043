"""What a test may need from the machine. Without it the test skips, but under CI it fails."""

import os
import shutil
import socket
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


def lacking(reason):
    if os.environ.get("CI"):
        pytest.fail(reason)
    pytest.skip(reason)


def program(name, *folders):
    """The path of an installed program, looked for on PATH and then in the folders."""
    path = os.pathsep.join([os.environ.get("PATH", ""), "/usr/sbin", *map(str, folders)])
    return shutil.which(name, path=path) or lacking(f"{name} is not installed")


def shared(relative):
    """A file of the reference material, which is kept beside the checkout and not in it."""
    folder = ROOT.parent / "shared"
    if not folder.exists():
        pytest.skip("the reference material is not beside the checkout")
    if not (path := folder / relative).exists():
        pytest.fail(f"{folder} lacks {relative}")
    return path


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]
