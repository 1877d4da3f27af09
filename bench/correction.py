"""What one `amend` costs in a short history and in a long one, and how long live runs wait during a long `reprocess`.

Usage: correction.py [SHORT LONG [RUNS_A_SECOND]]
"""

import bisect
import statistics
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from itertools import islice
from pathlib import Path
from threading import Event

from measure import ASSAYLINE, ask, counted, service, simulate, store

# An on-line analyser makes a million runs in nine and a half years.
START = "2010-01-01"
ROUNDS, SENDS_A_SECOND, MAX_LIVE_SECONDS = 7, 20, 300


def prepare(folder: Path, stored: int, live: int) -> tuple[Path, list[bytes]]:
    """A data folder with one instrument's runs, and the runs that the instrument makes next."""
    folder.mkdir()
    everything = simulate(folder / "all.jsonl", 1, stored + live, START)
    with everything.open("rb") as runs, (folder / "stored.jsonl").open("wb") as first:
        first.writelines(islice(runs, stored))
        later = list(runs)
    everything.unlink()
    store(folder / "stored.jsonl", folder / "data")
    (folder / "stored.jsonl").unlink()
    return folder / "data", later


def correct(data: Path, *words: str) -> tuple[float, str]:
    """The seconds until the service has applied a correction, and the command's last words."""
    started = time.perf_counter()
    command = [ASSAYLINE, *words, "--data", str(data), "--who", "bench", "--why", "A benchmark"]
    said = subprocess.run(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True, check=False).stderr
    if "Revised: " not in said:
        raise SystemExit(f"{command}: {said}")
    return time.perf_counter() - started, said.splitlines()[-1]


def amend(data: Path, stored: int, turn: int) -> float:
    """Corrects one of a sample's two injections, at a place that moves through the history."""
    day = stored * (turn + 1) // (ROUNDS + 1) // 288
    return correct(data, "amend", f"{288 * day + 100:06}", "--set", f"peaks.ethane.area={5200 + turn}")[0]


def watch(address: str, stop: Event) -> list[tuple[int, float]]:
    """How many runs the metrics counted, and when."""
    seen: list[tuple[int, float]] = []
    while True:
        is_last = stop.is_set()
        seen.append((counted(address), time.perf_counter()))
        if is_last:
            return seen
        time.sleep(0.03)


def reprocess_beside_live_runs(data: Path, address: str, stored: int, live: list[bytes], rate: int) -> None:
    stop, runs_a_send = Event(), max(1, rate // SENDS_A_SECOND)
    due: list[float] = []
    with ThreadPoolExecutor() as pool:
        watcher = pool.submit(watch, address, stop)
        job = pool.submit(correct, data, "reprocess", "--certificate", "ethane=4.52", "--apply", "--format", "csv")
        # The preview comes first, and takes nothing from the worker.
        while not job.done() and b'"is being applied' not in ask(address, "/api/v1/decisions?limit=1")[1]:
            time.sleep(0.1)
        started = time.perf_counter()
        while not job.done() and len(due) < len(live):
            now_due = started + len(due) / rate
            time.sleep(max(0, now_due - time.perf_counter()))
            some = live[len(due) : len(due) + runs_a_send]
            ask(address, "/api/v1/runs", b"".join(some))
            due += [now_due] * len(some)
        while counted(address) < stored + len(due):
            time.sleep(0.03)
        stop.set()
        seconds, words = job.result()
        applying = time.perf_counter() - started
    seen = watcher.result()
    # From when it was due to be sent, so that a sender who is held up hides nothing.
    waits = [seen[bisect.bisect(seen, (stored + run + 1, 0.0))][1] - sent for run, sent in enumerate(due)]
    percentiles = statistics.quantiles(waits, n=100, method="inclusive")
    print(f"reprocess: {seconds:.1f} s, of which {applying:.1f} s in the service. {words}")
    print(
        f"{len(waits):,} runs of the same instrument meanwhile, at {rate} a second: "
        f"median {percentiles[49]:.2f} s, p99 {percentiles[98]:.2f} s, longest {max(waits):.2f} s"
    )


def main(folder: Path, short: int = 10_000, long: int = 1_000_000, rate: int = 200) -> None:
    short_data, _ = prepare(folder / "short", short, 0)
    long_data, live = prepare(folder / "long", long, rate * MAX_LIVE_SECONDS)
    with ExitStack() as services:
        services.enter_context(service("--data", short_data))
        address = services.enter_context(service("--data", long_data))
        turns = [(amend(short_data, short, turn), amend(long_data, long, turn)) for turn in range(ROUNDS)]
        medians = [statistics.median(seconds) for seconds in zip(*turns)]
        for name, (in_short, in_long) in [("the first amend", turns[0]), (f"the median of {ROUNDS}", medians)]:
            print(
                f"{name}: {in_short:.2f} s in {short:,} runs, {in_long:.2f} s in {long:,}: ratio {in_long / in_short:.2f}"
            )
        print(f"the slowest in {long:,} runs: {max(seconds for _, seconds in turns):.2f} s")
        reprocess_beside_live_runs(long_data, address, long, live, rate)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch), *map(int, sys.argv[1:]))
