"""How fast `whatif generate` and `whatif workload` run, and how well a refit recovers the parameters."""

import argparse
import resource
import time
from itertools import product

from cachetap.analysis.whatif.trace.builder import TraceBuilder
from cachetap.analysis.whatif.workload.generator import ClassParameters, generate
from cachetap.analysis.whatif.workload.study import workload


def refit(requests: int, alpha: float, beta: float, seed: int) -> str:
    parameters = ClassParameters("other", requests, requests * 3 // 10, alpha, beta, 10_000, 20_000, None)
    builder = TraceBuilder()
    started, reading = time.process_time(), 0.0
    for chunk in generate([parameters], seed, 100, 0):
        paused = time.process_time()
        rows = [line.split(",") for line in chunk.splitlines() if not line.startswith("ts")]
        builder.add_plain(
            [float(row[0]) for row in rows], [row[1] for row in rows], [int(row[2]) for row in rows]
        )
        reading += time.process_time() - paused
    generating = time.process_time() - started - reading
    trace = builder.build()
    started = time.process_time()
    found = workload(trace).metrics["total"]
    return (
        f"alpha {alpha} -> {found['alpha']:.3f}  beta {beta} -> {found['beta']:.3f}  "
        f"deviation {found['size_deviation'] / parameters.size_deviation - 1:+.0%}  "
        f"generate {generating:.1f} s  workload {time.process_time() - started:.2f} s"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--requests", type=int, default=100_000)
    parser.add_argument("--alpha", type=float, nargs="+", default=[0.4, 0.8, 1.2])
    parser.add_argument("--beta", type=float, nargs="+", default=[0, 0.3, 0.6, 0.9])
    options = parser.parse_args()
    for seed, (alpha, beta) in enumerate(product(options.alpha, options.beta)):
        print(refit(options.requests, alpha, beta, seed), flush=True)
    print(f"peak memory {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MiB")


if __name__ == "__main__":
    main()
