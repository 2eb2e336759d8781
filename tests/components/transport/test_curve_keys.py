import stat

import pytest

from cachetap.components.transport import curve_keys
from cachetap.components.transport.endpoints import Endpoint
from cachetap.events import InputError


def test_a_pair_belongs_together_and_only_its_owner_reads_the_secret(tmp_path):
    secret, public = curve_keys.generate(str(tmp_path / "tap.one"))
    assert curve_keys.read_key_pair(str(secret)).public == curve_keys.read_public_key(str(public))
    assert stat.S_IMODE(secret.stat().st_mode) == 0o600
    assert list(curve_keys.read_allow_list((str(tmp_path),)).values()) == ["tap.one"]


def test_no_key_is_overwritten_and_no_half_is_left(tmp_path):
    (tmp_path / "a.pub").write_text("mine")
    with pytest.raises(InputError, match="File exists"):
        curve_keys.generate(str(tmp_path / "a"))
    assert [path.name for path in tmp_path.iterdir()] == ["a.pub"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_an_allow_list_as_editors_save_it(tmp_path, encoding):
    lines = [curve_keys.generate(str(tmp_path / name))[1].read_text().strip() for name in "ab"]
    (tmp_path / "list").write_bytes("\r\n".join(["# our sensors", "", *lines]).encode(encoding))
    assert list(curve_keys.read_allow_list((str(tmp_path / "list"),)).values()) == ["a", "b"]


def test_the_wrong_half_is_named_and_a_secret_never_shown(tmp_path):
    secret, public = curve_keys.generate(str(tmp_path / "a"))
    with pytest.raises(InputError, match=r"needs a secret key"):
        curve_keys.read_key_pair(str(public))
    secret.write_text(secret.read_text()[:60])
    with pytest.raises(InputError, match=r"^line 1 of \S+ is not a key as `cachetap keygen` writes them$"):
        curve_keys.read_key_pair(str(secret))


@pytest.mark.parametrize(
    ("text", "expected", "is_local"),
    [
        ("tcp://[::1]:5", "tcp://[::1]:5", True),
        ("localhost:5", "tcp://localhost:5", True),
        ("TCP://*:5", "tcp://*:5", False),
        ("tcp://eth0:5", "tcp://eth0:5", False),
        ("/run/a:b", "ipc:///run/a:b", True),
        ("inproc://a", "inproc://a", True),
    ],
)
def test_endpoints(text, expected, is_local):
    assert (str(Endpoint.parse(text)), Endpoint.parse(text).is_local) == (expected, is_local)


@pytest.mark.parametrize(
    "text", ["", "5555", "udp://a:1", "tcp://a", "a:99999", "ipc://@abstract", "/" + "a" * 200]
)
def test_an_invalid_endpoint_is_refused(text):
    with pytest.raises(InputError):
        Endpoint.parse(text)
