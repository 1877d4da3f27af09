"""Runs per CPU-second: on Kafka against two Python programs, and on the embedded log against a bare Python loop."""

import shutil
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import duckdb
from measure import ASSAYLINE, ROOT, Cost, in_turn, kafka, run, simulate, store

RUNS = 100_000
LOOP = """
import json, sys
for line in open(sys.argv[1]):
    run = json.loads(line)
    total = sum(peak["area"] for peak in run["peaks"])
    results = [{"component": peak["component"], "value": 100 * peak["area"] / total} for peak in run["peaks"]]
    print(json.dumps({"id": run["id"], "results": results}))
"""


def anew(folder: Path) -> Path:
    shutil.rmtree(folder, ignore_errors=True)
    return folder


def from_kafka(runs: Path, name: str) -> Cost:
    with kafka() as broker:
        run([ASSAYLINE, "ingest", runs, "--kafka", broker])
        folder = anew(runs.parent / name)
        if name == "assayline":
            return run([ASSAYLINE, "serve", "--drain", "--kafka", broker, "--data", folder])
        return run([sys.executable, ROOT / "bench/peers.py", name, broker, "assayline", str(RUNS), folder])


def check(ours: Path, theirs: Path) -> None:
    counts = duckdb.execute(f"""
        SELECT count(*), count(*) FILTER (abs(a.value / b.value - 1) < 1e-12)
        FROM (FROM '{ours}/history/results/**/*.parquet' WHERE value IS NOT NULL) a
        FULL JOIN '{theirs}/results/*.parquet' b USING (lab, instrument, time, component)
    """).fetchall()[0]
    assert counts[0] == counts[1] > 10 * RUNS, counts


def main(folder: Path) -> None:
    runs = simulate(folder / "runs.jsonl", 100, RUNS)
    rivals: dict[str, Callable[[], Cost]] = {
        "assayline, on Kafka": partial(from_kafka, runs, "assayline"),
        "Quix Streams": partial(from_kafka, runs, "quix"),
        "confluent-kafka, orjson, pyarrow": partial(from_kafka, runs, "plain"),
        "assayline, on the embedded log": lambda: store(runs, anew(folder / "data")),
        "a Python loop": partial(run, [sys.executable, "-c", LOOP, runs]),
    }
    costs = in_turn(list(rivals.values()), rounds=3)
    for peer in ["quix", "plain"]:
        check(folder / "assayline", folder / peer)
    print("| | runs per CPU-second | MiB | assayline over it |\n|---|---|---|---|")
    for name, cost, ours in zip(rivals, costs, [None, costs[0], costs[0], None, costs[3]], strict=True):
        ratio = f"{cost.cpu / ours.cpu:.2f}" if ours else ""
        print(f"| {name} | {RUNS / cost.cpu:,.0f} | {cost.mib:.0f} | {ratio} |")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
