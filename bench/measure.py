"""What the benchmarks share: the binary under test, and what a process costs."""

import os
import socket
import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from http.client import HTTPConnection
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
ASSAYLINE = str(ROOT / "target/stream/assayline")


@dataclass
class Cost:
    wall: float
    cpu: float
    mib: float


def run(command: Sequence[str | Path], output: Path | None = None) -> Cost:
    with open(output or os.devnull, "wb") as out:
        started = time.perf_counter()
        process = subprocess.Popen(command, stdout=out)
        _, status, usage = os.wait4(process.pid, 0)
    if status != 0:
        raise SystemExit(f"{command} failed")
    return Cost(time.perf_counter() - started, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024)


def in_turn(rivals: Sequence[Callable[[], Cost]], rounds: int = 5) -> list[Cost]:
    """Each rival's median cost. They take turns, so that a busy machine slows all alike."""
    turns = [[rival() for rival in rivals] for _ in range(rounds)]
    median = statistics.median
    return [
        Cost(median(c.wall for c in costs), median(c.cpu for c in costs), median(c.mib for c in costs))
        for costs in zip(*turns)
    ]


def simulate(path: Path, instruments: int, runs: int, start: str = "2020-01-01") -> Path:
    run([ASSAYLINE, "simulate", "--instruments", str(instruments), "--runs", str(runs), "--start", start], path)
    return path


def store(runs: Path, data: Path) -> Cost:
    """The cost of draining the runs, once they are in the embedded log."""
    run([ASSAYLINE, "ingest", runs, "--data", data])
    return run([ASSAYLINE, "serve", "--drain", "--data", data, "--log-days", "0"])


def free_address() -> str:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return f"127.0.0.1:{probe.getsockname()[1]}"


def ask(address: str, path: str, body: bytes | None = None) -> tuple[int, bytes]:
    with closing(HTTPConnection(address)) as connection:
        connection.request("POST" if body else "GET", path, body)
        answer = connection.getresponse()
        return answer.status, answer.read()


@contextmanager
def server(command: Sequence[str | Path], is_ready: Callable[[], object]) -> Iterator[None]:
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        try:
            while True:
                with suppress(ConnectionError):
                    if is_ready():
                        break
                if process.poll() is not None:
                    raise SystemExit(f"{command} ended")
                time.sleep(0.005)
            yield
        finally:
            process.kill()


@contextmanager
def service(*flags: str | Path) -> Iterator[str]:
    address = free_address()
    with server([ASSAYLINE, "serve", "--listen", address, *flags], lambda: ask(address, "/readyz")[0] == 200):
        yield address


@contextmanager
def kafka() -> Iterator[str]:
    """A broker with nothing in it."""

    def listens() -> bool:
        with closing(HTTPConnection(address)) as connection:
            connection.connect()
        return True

    address, controller = free_address(), free_address()
    properties = [
        f"listeners=PLAINTEXT://{address},CONTROLLER://{controller}",
        f"controller.quorum.voters=1@{controller}",
    ]
    with tempfile.TemporaryDirectory() as folder, server([ROOT / "scripts/kafka", "0", folder, *properties], listens):
        yield address


def start(data: Path) -> Cost:
    started = time.perf_counter()
    with service("--data", data):
        return Cost(time.perf_counter() - started, 0, 0)


def page(address: str, path: str) -> Cost:
    started = time.perf_counter()
    assert ask(address, path)[0] == 200
    return Cost(time.perf_counter() - started, 0, 0)


def counted(address: str) -> int:
    series = [line for line in ask(address, "/metrics")[1].splitlines() if line.startswith(b"assayline_runs_total")]
    return sum(int(line.split()[-1]) for line in series)
