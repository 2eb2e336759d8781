import shutil
import socket
import ssl
import subprocess
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from cachetap.events import InputError
from cachetap.stacks import load
from cachetap.stacks.definition import download
from tests.cli.running import SAMPLE, cachetap, output_of
from tests.components.support.servers import scripted_server, tunnel_to

pytestmark = pytest.mark.skipif(not shutil.which("openssl"), reason="needs openssl")

CODE = 'version = 1\n[components.pings]\ntype = "tests.stacks.toys:Pings"\n[components.write]'
PAGES = {"/report.toml": load("report").text, "/code.toml": CODE, "/huge": "#" * 2**21, "/cut": "version = 1"}


class Pages(BaseHTTPRequestHandler):
    def do_GET(self):
        path = self.path.partition("?")[0]
        if path.startswith(("/hops/", "/slow/")):  # relative redirects that count down to the file
            time.sleep(0.1 * path.startswith("/slow/"))
            left = int(path[6:]) - 1
            self.send_response(308)
            self.send_header("Location", left or "../report.toml#top")
            self.end_headers()
            return
        body = PAGES.get(path, "").encode()
        self.send_response(302 if path.startswith("/to-") else 200 if body else 404)
        self.send_header("Location", f"{path[4:]}://127.0.0.1:{self.server.server_port}/report.toml")
        self.send_header("Content-Length", len(body) + (path == "/cut"))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    pem = tmp_path_factory.mktemp("https") / "server.pem"
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -subj /CN=test"
    more = ["-addext", "subjectAltName=IP:127.0.0.1", "-keyout", pem, "-out", pem]
    subprocess.run(["openssl", *request.split(), *more], check=True, capture_output=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(pem)
    with ThreadingHTTPServer(("127.0.0.1", 0), Pages) as server:
        server.socket = context.wrap_socket(server.socket, server_side=True)
        server.pem = pem
        server.handle_error = lambda *_: None  # the client closes the connection on a huge file
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture
def site(server, monkeypatch):
    monkeypatch.setenv("SSL_CERT_FILE", str(server.pem))
    monkeypatch.setenv("no_proxy", "*")
    return f"https://127.0.0.1:{server.server_port}"


@pytest.mark.parametrize("path", ["/report.toml", "/to-https", "/hops/10"])
def test_a_stack_runs_from_a_url(site, path):
    assert output_of("run", site + path, SAMPLE) == output_of("report", SAMPLE)


def test_it_names_code_only_if_the_operator_allows_that(site):
    for command in (["run"], ["stack", "check"]):
        assert (
            "may not run the code tests.stacks.toys:Pings" in cachetap(*command, f"{site}/code.toml").stderr
        )
        assert cachetap(*command, f"{site}/code.toml", "--allow-code").exit_code == 0


@pytest.mark.parametrize(
    ("path", "message"),
    [
        ("/none", "answered 404"),
        ("/to-http", "not HTTPS"),
        ("/huge", "larger than"),
        ("/cut", "cut short"),
        ("/hops/11", "more than 10 times"),
    ],
)
def test_a_failed_fetch_is_one_line_without_the_query(site, path, message):
    (line,) = cachetap("run", f"{site}{path}?token=hush").stderr.splitlines()
    assert message in line
    assert "hush" not in line


def test_plain_http_and_an_untrusted_certificate_are_refused(site, monkeypatch):
    assert "only https://" in cachetap("run", site.replace("https", "http") + "/report.toml").stderr
    monkeypatch.delenv("SSL_CERT_FILE")
    assert "CERTIFICATE_VERIFY_FAILED" in cachetap("run", f"{site}/report.toml").stderr


def test_a_certificate_for_another_name_is_refused(server, site, monkeypatch):
    monkeypatch.setattr(
        socket, "getaddrinfo", lambda *_, **__: [(socket.AF_INET, 0, 0, "", server.server_address)]
    )
    with pytest.raises(InputError, match="CERTIFICATE_VERIFY_FAILED"):
        load(site.replace("127.0.0.1", "other.invalid") + "/report.toml")


@pytest.mark.parametrize(
    ("url", "message"),
    [
        ("https://me:hush@{}/a", "no user name"),
        ("https://{}x/a?hush", "malformed"),
        ("https://[{}/", "malformed"),
    ],
)
def test_a_url_that_cannot_be_used_is_refused(server, site, url, message):
    with pytest.raises(InputError, match=message) as failure:
        load(url.format(f"127.0.0.1:{server.server_port}"))
    assert "hush" not in str(failure.value)


def test_one_deadline_covers_all_redirects(site, monkeypatch):
    monkeypatch.setattr(download, "TIMEOUT_SECONDS", 0.5)
    with pytest.raises(InputError, match="timed out"):
        load(f"{site}/slow/9")


@pytest.fixture
def proxy(server, site, monkeypatch):
    with scripted_server(tunnel_to(server.server_port)) as proxy:
        monkeypatch.setenv("https_proxy", f"http://127.0.0.1:{proxy.port}")
        monkeypatch.setenv("no_proxy", "")
        yield proxy


@pytest.mark.parametrize(
    ("setting", "credentials"),
    [
        ("http://{}/", []),
        ("{}", []),
        ("http://Aladdin:open%20sesame@{}", ["Proxy-Authorization: Basic QWxhZGRpbjpvcGVuIHNlc2FtZQ=="]),
        ("http://a:b/c@{}", ["Proxy-Authorization: Basic YTpiL2M="]),
    ],
)
def test_each_request_is_tunnelled_through_https_proxy(
    server, site, proxy, monkeypatch, setting, credentials
):
    monkeypatch.setenv("https_proxy", setting.format(f"127.0.0.1:{proxy.port}"))
    assert load(f"{site}/to-https").text == PAGES["/report.toml"]
    assert len(proxy.requests) == 2
    for lines, _ in proxy.requests:
        assert lines[0].startswith(f"CONNECT 127.0.0.1:{server.server_port} ")
        assert [line for line in lines if "Authorization" in line] == credentials


@pytest.mark.parametrize(
    ("no_proxy", "tunnels"), [("*", 0), ("a.example, 127.0.0.1", 0), ("127.0.0.1:{}", 0), ("a.example", 1)]
)
def test_no_proxy_exempts_a_host(server, site, proxy, monkeypatch, no_proxy, tunnels):
    monkeypatch.setenv("no_proxy", no_proxy.format(server.server_port))
    load(f"{site}/report.toml")
    assert len(proxy.requests) == tunnels


def test_the_certificate_is_checked_through_a_proxy(site, proxy, monkeypatch):
    monkeypatch.delenv("SSL_CERT_FILE")
    with pytest.raises(InputError, match="CERTIFICATE_VERIFY_FAILED"):
        load(f"{site}/report.toml")
    assert proxy.requests


def test_a_refusing_or_malformed_proxy_is_an_error_without_its_password(site, proxy, monkeypatch):
    proxy.respond = lambda client: client.sendall(b"HTTP/1.1 407 Who\r\n\r\n")
    for port, message in ((proxy.port, "407"), ("x", "https_proxy")):
        monkeypatch.setenv("https_proxy", f"http://me:hush@127.0.0.1:{port}")
        with pytest.raises(InputError, match=message) as failure:
            load(f"{site}/report.toml")
        assert "hush" not in str(failure.value)
