"""For the caches whose check skips a bad line with a mere warning."""

import re

from ..errors import LabError

COMPLAINT = re.compile("WARNING|ERROR|FATAL|[Uu]nrecognized")


def run_strictly(host, *command):
    """Raises LabError, with all the output, if the command fails or warns."""
    output = host.run("sh", "-c", '"$@" 2>&1 || echo "ERROR: exit status $?"', "sh", *command)
    if COMPLAINT.search(output):
        raise LabError(output)
