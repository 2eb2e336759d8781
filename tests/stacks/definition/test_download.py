import shutil
import ssl
import subprocess
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from cachetap.stacks import load
from tests.cli.running import SAMPLE, cachetap, output_of

pytestmark = pytest.mark.skipif(not shutil.which("openssl"), reason="needs openssl")

CODE = 'version = 1\n[components.pings]\ntype = "tests.stacks.toys:Pings"\n[components.write]'
PAGES = {"/report.toml": load("report").text, "/code.toml": CODE, "/huge": "#" * 2**21, "/cut": "version = 1"}


class Pages(BaseHTTPRequestHandler):
    def do_GET(self):
        path = self.path.partition("?")[0]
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
        server.handle_error = lambda *_: None  # we hang up on a huge file
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture
def site(server, monkeypatch):
    monkeypatch.setenv("SSL_CERT_FILE", str(server.pem))
    monkeypatch.setenv("no_proxy", "*")
    return f"https://127.0.0.1:{server.server_port}"


@pytest.mark.parametrize("path", ["/report.toml", "/to-https"])
def test_a_stack_runs_from_a_url(site, path):
    assert output_of("run", site + path, SAMPLE) == output_of("report", SAMPLE)


def test_it_names_code_only_if_the_operator_allows_that(site):
    for command in (["run"], ["stack", "check"]):
        assert (
            "may not run the code tests.stacks.toys:Pings" in cachetap(*command, f"{site}/code.toml").stderr
        )
        assert cachetap(*command, f"{site}/code.toml", "--allow-code").exit_code == 0


@pytest.mark.parametrize(
    ("path", "said"),
    [("/none", "answered 404"), ("/to-http", "not HTTPS"), ("/huge", "larger than"), ("/cut", "cut short")],
)
def test_a_failed_fetch_is_one_line_without_the_query(site, path, said):
    (line,) = cachetap("run", f"{site}{path}?token=hush").stderr.splitlines()
    assert said in line
    assert "hush" not in line


def test_plain_http_and_an_untrusted_certificate_are_refused(site, monkeypatch):
    assert "only https://" in cachetap("run", site.replace("https", "http") + "/report.toml").stderr
    monkeypatch.delenv("SSL_CERT_FILE")
    assert "CERTIFICATE_VERIFY_FAILED" in cachetap("run", f"{site}/report.toml").stderr
