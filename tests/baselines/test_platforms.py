"""Code that differs between systems, with the other system's parts stood in for."""

import ctypes
import ntpath
import os
import posixpath
import sys
from unittest import mock

import pytest

from pmu_baselines import benchmark
from pmu_baselines.cli.session import working
from pmu_baselines.harness.ray_session import ray_session
from pmu_env import InputError


@pytest.mark.parametrize("address", [None, "", "local"])
@pytest.mark.parametrize("paths", [ntpath, posixpath], ids=["Windows", "POSIX"])
def test_a_private_ray_finds_the_file_that_keeps_it_off_the_network(monkeypatch, paths, address):
    homes = {"HOME": "/homes/posix", "USERPROFILE": "/homes/windows"}
    for name, value in {**homes, "RAY_ADDRESS": address or ""}.items():
        monkeypatch.setenv(name, value)
    if address is None:
        monkeypatch.delenv("RAY_ADDRESS")
    started = []

    def init(*_, runtime_env=None, **__):
        guarded = os.path.isfile(paths.expanduser("~/ray_bootstrap_config.yaml"))
        started.append((guarded, runtime_env))

    monkeypatch.setattr("ray.init", init)
    monkeypatch.setattr("ray.cluster_resources", lambda: {"CPU": 2})
    monkeypatch.setattr("ray.shutdown", lambda: None)
    with ray_session():
        assert {name: os.environ[name] for name in homes} == homes
    assert started == [(True, {"env_vars": homes})]


def test_on_windows_the_solvers_prints_are_flushed_before_output_is_restored(monkeypatch):
    runtime = mock.Mock()

    def load(name):
        if name is None:
            raise TypeError("Windows has no unnamed library")
        return {"ucrtbase": runtime}[name]

    monkeypatch.setattr(ctypes, "CDLL", load)
    with mock.patch.object(sys, "platform", "win32"), working("solving"):
        pass
    runtime.fflush.assert_called_once_with(None)


def test_progress_needs_no_escape_codes(capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    with working("solving"):
        pass
    assert set(capsys.readouterr().err) == {"\r", " "}


def test_a_windows_path_gets_the_advice_that_other_paths_get():
    with pytest.raises(InputError, match="give a module in the working directory"):
        benchmark("ieee14", r"C:\code\mine.py:train")
