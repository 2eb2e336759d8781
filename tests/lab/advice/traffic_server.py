"""Traffic Server as a reverse proxy, with its files in the lab's folder."""

import re

from ..servers.traffic_server import _IP_ALLOW, _RECORDS, _RUN_ROOT
from .caches import Cache
from .strict import run_strictly

_LOGGING = """\
logging:
  formats:
    - name: squid
      format: '%<cqtq> %<ttms> %<chi> %<crc>/%<pssc> %<psql> %<cqhm> %<cquc> %<caun> %<phr>/%<shn> %<psct>'
  logs:
    - {filename: access, format: squid, mode: ascii}
"""


class TrafficServer(Cache):
    """`config` is records.config. A slot whose name ends in .lua is a file."""

    software = "traffic_server"
    config = (
        "".join(
            f"CONFIG proxy.config.{name} {'INT' if isinstance(value, int) else 'STRING'} {value}\n"
            for name, value in (_RECORDS | {"http.server_ports": "80:ip-in=§address"}).items()
        )
        + "§records\n"
    )

    def __init__(self, lab, name, host, settings, snippets=()):
        super().__init__(lab, name, host, {"storage": "144M"} | settings, snippets)
        self.write("records.config", self.text())
        self.write("plugin.config", "\n".join(self.slots["plugins"]) + "\n")
        self.write("storage.config", f"{self.folder} {self.slots['storage'][0]}\n")
        self.write("cache.config", "\n".join(self.slots["rules"]) + "\n")
        self.write("ip_allow.yaml", _IP_ALLOW)
        self.write("logging.yaml", _LOGGING)
        for slot in [slot for slot in self.slots if slot.endswith(".lua")]:
            self.write(slot, self.slots[slot][0])
        maps = [
            f"map http://{site}/ http://{address}:{port}/ {' '.join(self.slots['map'])}\n"
            for site, (address, port) in lab.origin.endpoints.items()
        ]
        self.write("remap.config", "".join(maps))
        run_root = self.write("runroot.yaml", _RUN_ROOT.format(folder=self.folder))
        self.command = "traffic_server", f"--run-root={run_root}"

    def paste(self, where, text):
        if file := re.search(r"new file, (\S+),", where):
            self.slots[file[1]] = [text]
        elif "top of plugin.config" in where:
            self.slots["plugins"].insert(0, text)
        elif "storage.config" in where:
            self.slots["storage"] = [text]
        else:
            assert "records.config" in where
            names = {line.split()[1] for line in text.split("\n")}
            own = [line for part in self.slots["records"] for line in part.split("\n")]
            self.slots["records"] = [*(line for line in own if line.split()[1] not in names), text]

    def check(self):
        run_strictly(self.host, *self.command, "-C", "verify_config")

    def start(self):
        self.serve(*self.command, port=self.port)
