"""The build backend: setuptools, with one wheel for every CPython that has the limited API.

Free-threaded CPython lacks that API, and setuptools raises there if pyproject.toml asks for it.
"""

import shlex
import sysconfig

from setuptools import build_meta
from setuptools.build_meta import *  # noqa: F403 (the other hooks are unchanged)


def build_wheel(wheel_directory, config_settings=None, metadata_directory=None):
    settings = dict(config_settings or {})
    if not sysconfig.get_config_var("Py_GIL_DISABLED"):
        given = settings.get("--build-option") or []
        options = shlex.split(given) if isinstance(given, str) else given
        settings["--build-option"] = ["--py-limited-api=cp311", *options]
    return build_meta.build_wheel(wheel_directory, settings, metadata_directory)
