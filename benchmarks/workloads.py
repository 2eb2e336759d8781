"""Records the workloads in the lab: wrk or h2load, an nginx cache and origin, both sides captured."""

import math
import random
import re
import shutil
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from tests.lab import addresses
from tests.lab.errors import LabError
from tests.lab.harness.lab import Lab, running
from tests.lab.servers.base import Server
from tests.lab.waiting import wait_until

ORIGIN = "203.0.113.10"
BODIES = 2000  # distinct files, which the URLs share
URLS = 1_000_000
MAX_SECONDS = 100


class Workload(NamedTuple):
    packets: int
    body_size: Callable[[random.Random], float]
    is_http2: bool = False  # between the users and the cache


WORKLOADS = {
    "small": Workload(500_000, lambda rng: rng.uniform(200, 2000)),
    "mixed": Workload(1_000_000, lambda rng: rng.lognormvariate(math.log(25_000) - 0.5, 1.0)),
    "http2": Workload(100_000, lambda rng: rng.uniform(200, 2000), is_http2=True),
}

NGINX = """\
daemon off;
user www-data;
pid {folder}/nginx.pid;
error_log stderr;
events {{}}
http {{
    access_log off;
    client_body_temp_path {folder}/body;
    proxy_temp_path {folder}/proxy;
    {settings}
}}
"""
ORIGIN_SETTINGS = """
    keepalive_requests 1000000;
    server {{
        listen 80;
        default_type image/png;
        expires 1h;
        location ~ ^/assets/(\\d+)/ {{ root {folder}; try_files /$1 =404; }}
    }}"""
CACHE_SETTINGS = """
    keepalive_requests 20;
    proxy_cache_path {folder}/store keys_zone=store:64m levels=1:2;
    upstream origin {{ server {origin}; keepalive 32; }}
    server {{
        listen 80;
        location / {{
            proxy_pass http://origin;
            proxy_cache store;
            proxy_http_version 1.1;
            proxy_set_header Connection "";
            add_header X-Cache-Status $upstream_cache_status;
        }}
    }}"""
# A rank drawn evenly on a logarithmic scale follows Zipf's law with an exponent of 1.
REQUESTS = """\
math.randomseed(1)
wrk.headers["Host"] = "www.example.org"
wrk.headers["User-Agent"] = "Mozilla/5.0 (X11; Linux x86_64; rv:128.0) Gecko/20100101 Firefox/128.0"
wrk.headers["Accept"] = "image/avif,image/webp,image/png,image/svg+xml,image/*;q=0.8,*/*;q=0.5"
wrk.headers["Accept-Language"] = "en-GB,en;q=0.5"
wrk.headers["Accept-Encoding"] = "gzip, deflate, br, zstd"
wrk.headers["Referer"] = "http://www.example.org/articles/today"
function request()
    local rank = math.floor({urls} ^ math.random())
    return wrk.format("GET", "/assets/" .. rank % {bodies} .. "/image-" .. rank .. ".png")
end
"""


def record(workload: Workload, path: Path) -> None:
    with running(lambda lab: _start_servers(lab, workload)) as lab:
        output, partial = lab.folder / "tcpdump", path.with_suffix(".partial")
        tcpdump = lab.tap.host.start(
            *("tcpdump", "-i", lab.tap.interface, "-n", "-Z", "root", "-s", 2048, "-B", 1_000_000),
            *("-c", workload.packets, "-w", partial, "tcp"),
            output=output,
        )
        wait_until(lambda: "listening on" in output.read_text(), "tcpdump")
        load = (_h2load if workload.is_http2 else _wrk)(lab.folder / "requests")
        lab.users.start(*load, output=lab.folder / "load")
        tcpdump.wait(MAX_SECONDS)
        if not re.search(r"^0 packets dropped by kernel", output.read_text(), re.MULTILINE):
            raise LabError(f"the recording is incomplete:\n{output.read_text()}")
        partial.rename(path)


def _wrk(script: Path) -> tuple:
    script.write_text(REQUESTS.format(urls=URLS, bodies=BODIES))
    return "wrk", "-t1", "-c32", f"-d{MAX_SECONDS}s", "-s", script, f"http://{addresses.CACHE_A}/"


def _h2load(urls: Path) -> tuple:
    """Each of its clients requests the whole list, in order."""
    rng = random.Random(1)
    ranks = (int(URLS ** rng.random()) for _ in range(10_000))
    urls.write_text("".join(f"http://{addresses.CACHE_A}/assets/{n % BODIES}/image-{n}.png\n" for n in ranks))
    return "h2load", "--clients=8", f"--duration={MAX_SECONDS}", f"--input-file={urls}"


def _start_servers(lab: Lab, workload: Workload) -> None:
    origin = _nginx(lab, "origin", ORIGIN, ORIGIN_SETTINGS)
    rng = random.Random(1)
    for number in range(BODIES):
        (origin.folder / str(number)).write_bytes(rng.randbytes(round(workload.body_size(rng))))
    settings = CACHE_SETTINGS
    if workload.is_http2:
        settings = settings.replace("listen 80", "listen 80 http2").replace("requests 20", "requests 1000000")
    _nginx(lab, "cache", addresses.CACHE_A, settings)


def _nginx(lab: Lab, name: str, address: str, settings: str) -> Server:
    server = Server(lab, name, lab.network.add_host(name, address))
    shutil.chown(server.folder, "www-data")
    config = NGINX.format(folder=server.folder, settings=settings.format(folder=server.folder, origin=ORIGIN))
    server.serve("nginx", "-c", server.write("nginx.conf", config), port=80)
    return server
