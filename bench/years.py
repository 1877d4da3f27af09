"""A folder of ten years beside one of a year, both sealed every hour."""

import shutil
import sys
import tempfile
from functools import partial
from pathlib import Path

from measure import ASSAYLINE, Cost, in_turn, page, run, service, simulate, start, store

MAKER = Path(ASSAYLINE).parent / "examples/years"
MONTH = (
    "SELECT run_id, value, usable FROM results WHERE lab = 'north' AND instrument = 'gc-1' "
    "AND time >= '2019-06-01' AND time < '2019-07-01'"
)


def show(what: str, costs: list[Cost]) -> None:
    young, old = costs
    print(f"| {what} | {young.wall:.3f} s | {old.wall:.3f} s | {old.wall / young.wall:.2f} |")


def main(folder: Path) -> None:
    """Two instruments make a run every five minutes."""
    template, folders = folder / "template", {folder / "young": 1, folder / "old": 10}
    store(simulate(folder / "hour.jsonl", 2, 24), template)
    for data, years in folders.items():
        shutil.copytree(template, data)
        run([MAKER, template, data, str(years)])
    files = len(list((folder / "young").glob("history/**/*.parquet")))
    print(f"A year is {files:,} files.\n\n| | one year | ten years | ratio |\n|---|---|---|---|")
    for what, sql in {"opening it for a query": "SELECT 1", "one instrument's month": MONTH}.items():
        show(what, in_turn([partial(run, [ASSAYLINE, "query", sql, "--data", data]) for data in folders]))
    show("starting the service", in_turn([partial(start, data) for data in folders], rounds=11))
    with service("--data", folder / "young") as young, service("--data", folder / "old") as old:
        for path in ["/results", "/instrument?lab=north&instrument=gc-1"]:
            show(f"`{path}`", in_turn([partial(page, young, path), partial(page, old, path)]))


if __name__ == "__main__":
    # Making them takes a million small writes, so a folder in memory may be named.
    with tempfile.TemporaryDirectory(dir=sys.argv[1] if sys.argv[1:] else None) as scratch:
        main(Path(scratch))
