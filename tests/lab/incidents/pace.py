"""How fast the incidents run. Traffic and lifetimes are given in the rules' time steps."""

import contextlib
import os
import threading

IS_REAL_TIME = os.environ.get("CACHETAP_LAB_REAL_TIME") == "1"
STEP_S = 10 if IS_REAL_TIME else 1
STORED_PERIOD_S = 60 if IS_REAL_TIME else 1
RULE_FLAGS = () if IS_REAL_TIME else ("--set=incidents.step_seconds=1",)
MONITOR_FLAGS = () if IS_REAL_TIME else (*RULE_FLAGS, "--set=archive.seconds=1", "--period=1")

CALM_STEPS = 11  # the rules learn from nine, and the first and last are partial
FAULT_STEPS = 10  # an alarm that began to clear as soon as it was raised would have ended by then
TIMEOUT_S = 20 + 10 * STEP_S


@contextlib.contextmanager
def prioritised():
    """For this thread and the processes that it starts.

    On a busy machine the users, the origin or a cache would fall behind, which is an incident of its own.
    """
    thread = os.PRIO_PROCESS, threading.get_native_id()
    before = os.getpriority(*thread)
    with contextlib.suppress(PermissionError):
        os.setpriority(*thread, min(before, -15))
    try:
        yield
    finally:
        os.setpriority(*thread, before)
