"""A reload through a socket counts only if the service says that it worked."""

import socket
from concurrent.futures import ThreadPoolExecutor

import pytest

from cachetap.components.exclusions import reloaders
from cachetap.components.exclusions.reloaders import reload_by_socket

PATH = "reload.sock"  # relative, because a socket's path must be short


@pytest.fixture
def listener(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with socket.socket(socket.AF_UNIX) as listener:
        listener.bind(PATH)
        listener.listen()
        listener.settimeout(5)
        yield listener


@pytest.mark.parametrize(
    ("answer", "works"),
    [(b"ok\n", True), (b"ok", True), (b"", False), (b"okay\n", False), (b"x" * 999, False)],
)
def test_only_ok_is_success(listener, answer, works):
    with ThreadPoolExecutor() as pool:
        failure = pool.submit(reload_by_socket, PATH, lambda: False)
        with listener.accept()[0] as connection:
            connection.sendall(answer)
    assert failure.result() is None if works else "did not answer `ok`" in failure.result()


@pytest.mark.parametrize(("seconds", "is_cancelled"), [(0.1, False), (3600, True)])
def test_a_silent_service_is_given_up(listener, monkeypatch, seconds, is_cancelled):
    monkeypatch.setattr(reloaders, "RELOAD_TIMEOUT_SECONDS", seconds)
    assert "did not answer in time" in reload_by_socket(PATH, lambda: is_cancelled)


@pytest.mark.parametrize("name", ["missing", "x" * 200])
def test_a_bad_path_is_a_failure(tmp_path, name):
    assert "cannot connect to" in reload_by_socket(str(tmp_path / name), lambda: False)
