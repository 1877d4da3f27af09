"""From a run's sending to its metric, at 1,000 runs a second."""

import bisect
import json
import statistics
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from confluent_kafka import Producer
from measure import ask, counted, kafka, service, simulate

RATE, SECONDS, RUNS_A_SEND = 1_000, 30, 20


def watch(address: str, total: int) -> list[tuple[int, float]]:
    """How many runs the metrics counted, and when."""
    seen = [(0, 0.0)]
    while seen[-1][0] < total:
        time.sleep(0.03)
        seen.append((counted(address), time.perf_counter()))
    return seen


def measure(name: str, address: str, runs: list[bytes], send: Callable[[list[bytes]], object]) -> None:
    with ThreadPoolExecutor() as pool:
        watcher, started = pool.submit(watch, address, len(runs)), time.perf_counter()
        for first in range(0, len(runs), RUNS_A_SEND):
            time.sleep(max(0, started + first / RATE - time.perf_counter()))
            send(runs[first : first + RUNS_A_SEND])
    seen = watcher.result()
    # From when it was due to be sent, so that a sender who is held up hides nothing.
    waits = [
        seen[bisect.bisect(seen, (run + 1, 0.0))][1] - started - run // RUNS_A_SEND * RUNS_A_SEND / RATE
        for run in range(len(runs))
    ]
    percentiles = statistics.quantiles(waits, n=100)
    print(f"{name}: median {percentiles[49]:.2f} s, p99 {percentiles[98]:.2f} s")


def main(folder: Path) -> None:
    def produce(some: list[bytes]) -> None:
        for run in some:
            producer.produce("assayline.runs", run, "{lab}/{instrument}".format(**json.loads(run)))
        producer.poll(0)

    runs = simulate(folder / "runs.jsonl", 100, RATE * SECONDS).read_bytes().splitlines(True)
    with service("--data", folder / "embedded") as address:
        measure("HTTP and the embedded log", address, runs, lambda some: ask(address, "/api/v1/runs", b"".join(some)))
    with kafka() as broker, service("--data", folder / "kafka", "--kafka", broker) as address:
        producer = Producer({"bootstrap.servers": broker, "enable.idempotence": True, "log_level": 0})
        producer.list_topics("assayline.runs")
        measure("Kafka", address, runs, produce)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
