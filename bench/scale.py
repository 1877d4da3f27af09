"""Speed, memory, start-up and pages as a plant grows; and the bytes that a slow one stores."""

import argparse
import shutil
import tempfile
from functools import partial
from pathlib import Path

from measure import Cost, in_turn, page, service, simulate, start, store

FEW, MANY = 100, 10_000


def drain(runs: Path, data: Path) -> Cost:
    shutil.rmtree(data, ignore_errors=True)
    return store(runs, data)


def growth(folder: Path, runs: int, rounds: int) -> None:
    """A small and a large fleet make the same number of runs, and then ten times as many."""
    print(f"| instruments | runs | runs per CPU-second | over the rate at {FEW} | MiB | start-up |")
    print("|---|---|---|---|---|---|")
    for count in [runs, 10 * runs]:
        fleets = {instruments: folder / f"{instruments}-{count}" for instruments in [FEW, MANY]}
        inputs = {data: simulate(folder / f"{size}.jsonl", size, count) for size, data in fleets.items()}
        drains = in_turn([partial(drain, file, data) for data, file in inputs.items()], rounds)
        starts = in_turn([partial(start, data) for data in inputs])
        for instruments, cost, ready in zip(fleets, drains, starts, strict=True):
            speed = f"{count / cost.cpu:,.0f} | {drains[0].cpu / cost.cpu:.2f}"
            print(f"| {instruments:,} | {count:,} | {speed} | {cost.mib:.0f} | {ready.wall:.2f} s |", flush=True)


def pages(folder: Path, runs: int) -> None:
    """The large fleet is the one that `growth` left. An instrument of the small one has as many runs as one of that."""
    small_data, large_data = folder / "small", folder / f"{MANY}-{runs}"
    store(simulate(folder / "runs.jsonl", FEW, runs * FEW // MANY), small_data)
    print(f"\n| page | {FEW} instruments | {MANY:,} | ratio |\n|---|---|---|---|")
    with service("--data", small_data) as small, service("--data", large_data) as large:
        for path in ["/", "/?search=north", "/instrument?lab=north&instrument=gc-1"]:
            few, many = in_turn([partial(page, small, path), partial(page, large, path)], rounds=101)
            print(f"| `{path}` | {1000 * few.wall:.1f} ms | {1000 * many.wall:.1f} ms | {many.wall / few.wall:.1f} |")


def slow_plant(folder: Path, hours: int = 48) -> None:
    """Five instruments make a run a minute. The service seals once an hour, and so does a drain of each hour's runs."""
    runs, data = simulate(folder / "runs.jsonl", 5, 60 * hours).read_bytes().splitlines(True), folder / "slow"
    for hour in range(hours):
        (folder / "hour.jsonl").write_bytes(b"".join(runs[60 * hour :][:60]))
        store(folder / "hour.jsonl", data)
    sizes = [file.stat().st_size for file in data.glob("history/*/*/*.parquet")]
    print(f"\nA run a minute, sealed every hour for {hours} hours: {sum(sizes) / len(runs):.0f} bytes a run")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("runs", type=int, nargs="?", default=100_000, help="of the shorter history (100,000)")
    parser.add_argument("rounds", type=int, nargs="?", default=3, help="how often each fleet is drained (3)")
    arguments = parser.parse_args()
    if arguments.runs < MANY or arguments.rounds < 1:
        parser.error(f"it takes at least {MANY} runs, one for each instrument, and one round")
    with tempfile.TemporaryDirectory() as scratch:
        growth(Path(scratch), arguments.runs, arguments.rounds)
        pages(Path(scratch), arguments.runs)
        slow_plant(Path(scratch))
