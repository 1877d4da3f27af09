"""What a plant would write in Python: read runs, quantify, publish results, and write three tables as Parquet.

python peers.py quix|plain BROKER PREFIX RUNS FOLDER
"""

import sys
from pathlib import Path
from typing import Any

import orjson
import pyarrow as pa
import pyarrow.parquet as pq

Json = dict[str, Any]
RUNS_A_FILE = 32_768
LABELS = ["id", "time", "lab", "instrument", "method", "kind", "sample", "material", "study", "status"]


class Lab:
    """External standard and normalisation (GB/T 13610, 7.2), with no checks and no state that outlives the process."""

    def __init__(self) -> None:
        self.first: dict[tuple[str, str], dict[str, float]] = {}
        self.factors: dict[tuple[str, str], dict[str, float]] = {}

    def quantify(self, run: Json) -> Json:
        name, result = (run["lab"], run["instrument"]), {label: run.get(label) for label in LABELS}
        result.update(status="ok", raw_total=None, results=[])
        if result["kind"] == "calibration":
            areas = {peak["component"]: peak["area"] for peak in run["peaks"]}
            if first := self.first.pop(name, None):
                self.factors[name] = {
                    component: 2 * certified / (first[component] + areas[component])
                    for component, certified in run["standard"].items()
                }
            else:
                self.first[name] = areas
            return result
        factors = self.factors[name]
        amounts = [(peak["component"], factors[peak["component"]] * peak["area"]) for peak in run["peaks"]]
        result["raw_total"] = total = sum([amount for _, amount in amounts])
        result["results"] = [
            {
                "component": component,
                "value": (value := 100 * amount / total),
                "reported": f"{value:.2f}",
                "unit": "mol%",
            }
            for component, amount in amounts
        ]
        return result


class History:
    def __init__(self, folder: Path) -> None:
        self.folder, self.files = folder, 0
        self.results: list[Json] = []
        self.peaks: list[list[Json]] = []
        self.raw: list[bytes] = []

    def add(self, raw: bytes, run: Json, result: Json) -> None:
        self.raw.append(raw)
        self.peaks.append(run["peaks"])
        self.results.append(result)
        if len(self.raw) == RUNS_A_FILE:
            self.write()

    def write(self) -> None:
        if not self.raw:
            return
        text, number = pa.string(), pa.float64()
        amounts = pa.list_(pa.struct({"component": text, "value": number, "reported": text, "unit": text}))
        peaks = pa.list_(pa.struct({"component": text, "rt": number, "area": number}))
        schema = pa.struct({**dict.fromkeys(LABELS, text), "raw_total": number, "results": amounts})
        whole = pa.Table.from_struct_array(pa.array(self.results, schema))
        runs = whole.select(LABELS).set_column(1, "time", whole["time"].cast(pa.timestamp("us", "UTC")))
        tables = {"runs": runs.append_column("raw_total", whole["raw_total"])}
        tables["runs"] = tables["runs"].append_column("raw", pa.array(self.raw, text))
        for name, lists in [("results", whole["results"].combine_chunks()), ("peaks", pa.array(self.peaks, peaks))]:
            rows, of_runs = pa.Table.from_struct_array(lists.flatten()), runs.take(lists.value_parent_indices())
            tables[name] = pa.table(of_runs.columns + rows.columns, of_runs.column_names + rows.column_names)
        for name, table in tables.items():
            (self.folder / name).mkdir(parents=True, exist_ok=True)
            pq.write_table(table, self.folder / name / f"{self.files}.parquet", compression="zstd")
        self.files += 1
        self.results, self.peaks, self.raw = [], [], []


def plain(broker: str, prefix: str, count: int, history: History) -> None:
    from confluent_kafka import Consumer, Producer, admin

    lab, settings = Lab(), {"bootstrap.servers": broker}
    reading = {"group.id": prefix, "auto.offset.reset": "earliest", "fetch.queue.backoff.ms": 20}
    consumer, producer = Consumer({**settings, **reading}), Producer({**settings, "enable.idempotence": True})
    consumer.subscribe([f"{prefix}.runs"])
    topic = f"{prefix}.results"
    client = admin.AdminClient(dict(settings))
    client.create_topics([admin.NewTopic(topic, 1, 1)])[topic].result()
    while count:
        for message in consumer.consume(min(count, 2_000), 0.2):
            raw = message.value()
            run = orjson.loads(raw)
            result = lab.quantify(run)
            producer.produce(topic, orjson.dumps(result), message.key())
            history.add(raw, run, result)
            count -= 1
        while len(producer) > 50_000:
            producer.poll(0.01)
        producer.poll(0)
    producer.flush()
    consumer.close()


def quix(broker: str, prefix: str, count: int, history: History) -> None:
    from quixstreams import Application

    def handle(raw: bytes) -> Json:
        run = orjson.loads(raw)
        result = lab.quantify(run)
        history.add(raw, run, result)
        return result

    lab, state = Lab(), history.folder / "state"
    app = Application(broker, consumer_group=prefix, auto_offset_reset="earliest", loglevel="ERROR", state_dir=state)
    runs = app.dataframe(app.topic(f"{prefix}.runs", value_deserializer="bytes"))
    runs.apply(handle).to_topic(app.topic(f"{prefix}.results"))
    app.run(count=count, collect=False)


if __name__ == "__main__":
    peer, broker, prefix, count, folder = sys.argv[1:]
    history = History(Path(folder))
    {"plain": plain, "quix": quix}[peer](broker, prefix, int(count), history)
    history.write()
