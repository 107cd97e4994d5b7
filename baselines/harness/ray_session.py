"""The only way in which this package starts Ray."""

from __future__ import annotations

import os
import secrets
import site
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

_HOME_VARIABLES = ("HOME", "USERPROFILE")  # `expanduser` reads the second on Windows


@contextmanager
def ray_session() -> Iterator[int]:
    """Use the Ray that is connected or that RAY_ADDRESS names; else start a private one."""
    named = os.environ.get("RAY_ADDRESS", "") not in ("", "local")  # Ray starts anew for these
    quiet = {"RAY_USAGE_STATS_ENABLED": "0"}
    if not named:
        quiet["RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"] = "0"  # on any system, this means loopback only
    with (
        mock.patch.dict(os.environ, quiet),
        tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as home,
    ):
        import ray

        started = not ray.is_initialized()
        if started and named:
            ray.init()
        elif started:
            # Even with usage reporting off, Ray asks cloud metadata servers where it runs, unless
            # it finds this file in the home folder. Its workers get the real home back.
            Path(home, "ray_bootstrap_config.yaml").write_text("{}")
            real = {name: os.environ.get(name, str(Path.home())) for name in _HOME_VARIABLES}
            private = dict.fromkeys(_HOME_VARIABLES, home)
            os.environ.setdefault("RAY_AUTH_TOKEN", secrets.token_hex(32))  # else kept in the home
            with (
                mock.patch.dict(os.environ, private, PYTHONUSERBASE=site.getuserbase()),
                mock.patch("ray._private.ray_constants.ENABLE_RAY_CLUSTER", False),
            ):
                workers = {"env_vars": real}
                ray.init("local", include_dashboard=False, log_to_driver=False, runtime_env=workers)
        try:
            yield int(ray.cluster_resources()["CPU"])
        finally:
            if started:
                ray.shutdown()
