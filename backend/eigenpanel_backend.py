"""The build backend: scikit-build-core, with a compiler from PyPI if the machine has none."""

import os
import platform
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from scikit_build_core import build
from scikit_build_core.build import (  # noqa: F401  (pip looks for these hooks here)
    build_sdist,
    get_requires_for_build_sdist,
    prepare_metadata_for_build_editable,
    prepare_metadata_for_build_wheel,
)

_ZIG = "ziglang>=0.15.2,<0.16"  # clang, libc++ and a linker in one wheel
_PROCESSORS = {"amd64": "x86_64", "arm64": "aarch64"}
_SYSTEMS = {"linux": "linux-gnu.2.28", "darwin": "macos.11.0", "win32": "windows-gnu"}

Settings = dict[str, Any] | None


def _prints_something(*command: str) -> bool:
    try:
        return bool(subprocess.run(command, capture_output=True, check=True).stdout.strip())
    except (OSError, subprocess.CalledProcessError):
        return False


def has_compiler() -> bool:
    """Whether CMake will find one. Elsewhere than on the three usual systems, it has to."""
    if os.environ.get("CXX") or sys.platform not in _SYSTEMS:
        return True
    if sys.platform == "win32":
        folder = Path(
            os.environ.get("PROGRAMFILES(X86)", ""), "Microsoft Visual Studio", "Installer"
        )
        wanted = ["-products", "*", "-requires", "Microsoft.VisualStudio.Component.VC.Tools.*"]
        found = _prints_something(str(folder / "vswhere"), *wanted, "-property", "installationPath")
        return found or shutil.which("cl") is not None
    if sys.platform == "darwin":  # its c++ is always there, and may only offer a download
        return _prints_something("xcode-select", "--print-path")
    return any(_prints_something(name, "--version") for name in ("c++", "g++", "clang++"))


def _extra_requirements() -> list[str]:
    return [] if has_compiler() else [_ZIG, "ninja"]


def _choose_compiler() -> None:
    """The target is named in full, or zig would compile for this very processor."""
    if has_compiler() or (spec := find_spec("ziglang")) is None or spec.origin is None:
        return
    machine = platform.machine().lower()
    system = "linux-musl" if "musl" in platform.libc_ver()[0] else _SYSTEMS[sys.platform]
    zig = Path(spec.origin).with_name("zig.exe" if sys.platform == "win32" else "zig")
    os.environ.update(
        EIGENPANEL_ZIG=zig.as_posix(),
        EIGENPANEL_ZIG_TARGET=f"{_PROCESSORS.get(machine, machine)}-{system}",
        CMAKE_GENERATOR="Ninja",
    )


def get_requires_for_build_wheel(config_settings: Settings = None) -> list[str]:
    return [*build.get_requires_for_build_wheel(config_settings), *_extra_requirements()]


def get_requires_for_build_editable(config_settings: Settings = None) -> list[str]:
    return [*build.get_requires_for_build_editable(config_settings), *_extra_requirements()]


def build_wheel(
    wheel_directory: str, config_settings: Settings = None, metadata_directory: str | None = None
) -> str:
    _choose_compiler()
    return build.build_wheel(wheel_directory, config_settings, metadata_directory)


def build_editable(
    wheel_directory: str, config_settings: Settings = None, metadata_directory: str | None = None
) -> str:
    _choose_compiler()
    return build.build_editable(wheel_directory, config_settings, metadata_directory)
