from cachetap.stacks import Stack, load
from tests.cli.running import SAMPLE


def judged(stop_seconds):
    file = load("trace")
    file.set("files", "paths", [str(SAMPLE)])
    file.set("match", "stop_seconds", stop_seconds)
    file.set("write", "enabled", False)
    stack, chains = Stack(file), []
    stack["match"].is_hurried = True
    stack.subscribe("match", lambda batch: chains.extend(each for each in batch if hasattr(each, "outcome")))
    stack.run()
    outcomes = {(chain.client.ts, chain.client.client_port): chain.outcome for chain in chains}
    return outcomes, stack["match"].counters["dropped.unjudged_at_stop"]


def test_what_a_stop_leaves_unjudged_is_counted():
    whole, _ = judged(0)
    assert judged(60) == (whole, 0)
    part, left = judged(1e-4)
    assert left > 0
    assert len(part) + left == len(whole)
    assert all(outcome in (whole[key], "unknown") for key, outcome in part.items())
