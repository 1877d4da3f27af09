"""Runs per CPU-second: on Kafka against three peers, and on the embedded log against a bare Python loop."""

import argparse
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from measure import ASSAYLINE, ROOT, Cost, in_turn, kafka, run, simulate, store

INSTRUMENTS = 100
# How many whole inputs the JVM works through before the one that is timed.
WARM_UPS = 2
STREAMS_SOURCE, STREAMS_BUILD = ROOT / "bench/kafka-streams", ROOT / "target/kafka-streams"
JAVA = ["java", "-XX:+UseParallelGC", "-Xmx1g", "-cp", f"{STREAMS_BUILD}/classes:{STREAMS_BUILD}/lib/*"]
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


def build_kafka_streams() -> None:
    built = STREAMS_BUILD / "classes/Peer.class"
    sources = [*STREAMS_SOURCE.iterdir(), ROOT / "scripts/java/pom.xml"]
    if not built.exists() or any(source.stat().st_mtime > built.stat().st_mtime for source in sources):
        run([STREAMS_SOURCE / "build"])


@dataclass
class Turns:
    """Each program's turn at the same runs. What it writes is compared with what assayline last wrote on Kafka."""

    broker: str
    folder: Path
    runs: Path
    count: int
    inputs: int = 0

    def assayline(self) -> Cost:
        prefix, data = self.send(), anew(self.folder / "assayline")
        cost = run([ASSAYLINE, "serve", "--drain", "--kafka", self.broker, "--topic-prefix", prefix, "--data", data])
        self.check(data, self.broker, prefix)
        return cost

    def python(self, peer: str) -> Cost:
        prefix, output = self.send(), anew(self.folder / peer)
        cost = run([sys.executable, ROOT / "bench/peers.py", peer, self.broker, prefix, str(self.count), output])
        self.check(output, self.broker, prefix)
        return cost

    def kafka_streams(self) -> Cost:
        """The program itself says what its last input cost."""
        prefixes = [self.send() for _ in range(WARM_UPS + 1)]
        output, costs = anew(self.folder / "streams"), self.folder / "costs.txt"
        run([*JAVA, "Peer", self.broker, str(self.count), output, *prefixes], costs)
        for prefix in prefixes:
            self.check(output / prefix, self.broker, prefix)
        wall, cpu, mib = map(float, costs.read_text().splitlines()[-1].split())
        return Cost(wall, cpu, mib)

    def embedded(self) -> Cost:
        data = anew(self.folder / "embedded")
        cost = store(self.runs, data)
        self.check(data)
        return cost

    def send(self) -> str:
        """Puts the runs on a topic of their own, and gives its prefix."""
        self.inputs += 1
        prefix = f"input{self.inputs}"
        command = [ASSAYLINE, "ingest", str(self.runs), "--kafka", self.broker, "--topic-prefix", prefix]
        # Its warning about a new topic is no news here.
        ingest = subprocess.run(command, capture_output=True, text=True, check=False)
        if ingest.returncode != 0:
            raise SystemExit(ingest.stderr)
        return prefix

    def check(self, output: Path, *broker_and_prefix: str) -> None:
        ours = self.folder / "assayline"
        run([sys.executable, ROOT / "bench/agreement.py", str(self.count), ours, output, *broker_and_prefix])


def main(folder: Path, count: int, rounds: int) -> None:
    build_kafka_streams()
    runs = simulate(folder / "runs.jsonl", INSTRUMENTS, count)
    with kafka() as broker:
        turns = Turns(broker, folder, runs, count)
        on_kafka: dict[str, Callable[[], Cost]] = {
            "assayline, on Kafka": turns.assayline,
            "Kafka Streams, warmed up": turns.kafka_streams,
            "Quix Streams": partial(turns.python, "quix"),
            "confluent-kafka, orjson, pyarrow": partial(turns.python, "plain"),
        }
        without_kafka: dict[str, Callable[[], Cost]] = {
            "assayline, on the embedded log": turns.embedded,
            "a Python loop": partial(run, [sys.executable, "-c", LOOP, runs]),
        }
        rivals = on_kafka | without_kafka
        costs = dict(zip(rivals, in_turn(list(rivals.values()), rounds), strict=True))
    print("| | runs per CPU-second | MiB | elapsed over CPU time | assayline over it |\n|---|---|---|---|---|")
    for ours, *peers in [on_kafka, without_kafka]:
        for name in [ours, *peers]:
            cost = costs[name]
            ratio = f"{cost.cpu / costs[ours].cpu:.2f}" if name in peers else ""
            print(f"| {name} | {count / cost.cpu:,.0f} | {cost.mib:.0f} | {cost.wall / cost.cpu:.2f} | {ratio} |")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("runs", type=int, nargs="?", default=100_000, help="of all instruments together (100,000)")
    parser.add_argument("rounds", type=int, nargs="?", default=3, help="how many turns each program takes (3)")
    arguments = parser.parse_args()
    if arguments.runs < 3 * INSTRUMENTS or arguments.rounds < 1:
        parser.error(f"it takes one round and at least {3 * INSTRUMENTS} runs, since each instrument calibrates twice")
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch), arguments.runs, arguments.rounds)
