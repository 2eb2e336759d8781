"""A mount namespace in which commands from the docs can use the system's paths and change nothing real."""

import copy
from functools import partial

from tests.cli.running import ROOT

from ..errors import LabError
from ..waiting import wait_until

_SCRIPT = """
mkdir "$0" && mount -t tmpfs tmpfs "$0" && mkdir "$0/upper" "$0/work" || exit
mount -t overlay overlay -o "lowerdir=/etc,upperdir=$0/upper,workdir=$0/work" /etc
for folder in /run /var/lib /var/log /dev/shm; do mount -t tmpfs -o mode=755 tmpfs $folder; done
chmod 1777 /dev/shm
echo mounted
exec sleep 600
"""


class PrivateMounts:
    """Has a private copy of /etc, and an empty /run, /var/lib, /var/log and /dev/shm."""

    def __init__(self, lab):
        output = lab.folder / "mounts.log"
        holder = lab.users.start(
            "unshare", "--mount", "sh", "-ec", _SCRIPT, lab.folder / "mounts", output=output
        )

        def is_mounted():
            if holder.poll() is not None:
                raise LabError(f"cannot make the mounts:\n{output.read_text()}")
            return output.read_text() == "mounted\n"

        wait_until(is_mounted, "the mounts")
        self._enter = ("nsenter", f"--target={holder.pid}", "--mount", f"--wd={ROOT}")

    def on(self, host):
        """Return `host` with its commands running in this namespace."""
        inside = copy.copy(host)
        inside.run, inside.start = partial(host.run, *self._enter), partial(host.start, *self._enter)
        return inside
