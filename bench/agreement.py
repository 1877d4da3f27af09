"""Checks what a program wrote and published in one turn of stream.py, and then deletes the turn's topics.

python agreement.py RUNS ASSAYLINE_FOLDER FOLDER [BROKER PREFIX]

It is a process of its own because Linux counts a parent's peak memory in that of each child that it starts later.
"""

import sys
from pathlib import Path

import duckdb
import orjson
from confluent_kafka import OFFSET_BEGINNING, Consumer, KafkaError, TopicPartition, admin

RUN = ["lab", "instrument", "time", "id", "method", "kind", "sample", "material", "study"]
# Each table's columns that must be equal, and those that may differ by rounding error. A status is not compared, since
# the peers check nothing.
TABLES = {
    "runs": (RUN, ["raw_total"]),
    "results": ([*RUN, "component", "unit"], ["value"]),
    "peaks": (["lab", "instrument", "time", "id", "method", "component", "rt", "area"], []),
}


def rows(folder: Path, table: str) -> str:
    if (folder / "history").exists():
        return f"(SELECT *, run_id AS id FROM '{folder}/history/{table}/**/*.parquet' WHERE revision = 0)"
    return f"(FROM '{folder}/{table}/*.parquet')"


def count(query: str) -> int:
    return int(duckdb.execute(f"SELECT count(*) FROM {query}").fetchall()[0][0])


def check_tables(runs: int, ours: Path, theirs: Path) -> None:
    stored = count(rows(theirs, "runs"))
    if stored != runs:
        raise SystemExit(f"{theirs} has {stored} of {runs} runs")
    for table, (equal, close) in TABLES.items():
        conditions = [f"a.{column} IS NOT DISTINCT FROM b.{column}" for column in equal]
        for column in close:
            conditions.append(
                f"coalesce(abs(a.{column} / b.{column} - 1) < 1e-12, a.{column} IS NULL AND b.{column} IS NULL)"
            )
        our_rows, their_rows = rows(ours, table), rows(theirs, table)
        matched = count(f"{our_rows} a SEMI JOIN {their_rows} b ON {' AND '.join(conditions)}")
        expected, found = count(our_rows), count(their_rows)
        if not 0 < expected == found == matched:
            raise SystemExit(f"{table}: {ours} has {expected} rows, {theirs} has {found}, and {matched} agree")


def check_published(runs: int, broker: str, topic: str) -> None:
    """Only committed messages count. assayline may also publish later revisions, which the peers do not make."""
    reading = {"group.id": "agreement", "isolation.level": "read_committed", "enable.partition.eof": True}
    consumer = Consumer({"bootstrap.servers": broker, "enable.auto.commit": False, **reading})
    consumer.assign([TopicPartition(topic, 0, OFFSET_BEGINNING)])
    published = []
    while True:
        message = consumer.poll(60)
        if message is None:
            raise SystemExit(f"{topic} gave nothing for a minute")
        if error := message.error():
            if error.code() == KafkaError._PARTITION_EOF:
                break
            raise SystemExit(f"{topic}: {error}")
        result = orjson.loads(message.value())
        if result.get("revision", 0) == 0:
            published.append((result["lab"], result["instrument"], result["time"]))
    consumer.close()
    if not len(published) == len(set(published)) == runs:
        raise SystemExit(f"{topic} has {len(published)} results for {len(set(published))} of {runs} runs")


def delete_topics(broker: str, prefix: str) -> None:
    client = admin.AdminClient({"bootstrap.servers": broker})
    topics = [
        topic for topic in client.list_topics(timeout=60).topics if topic.startswith((f"{prefix}.", f"{prefix}-"))
    ]
    for deletion in client.delete_topics(topics).values():
        deletion.result()


if __name__ == "__main__":
    runs, ours, theirs, *on_kafka = sys.argv[1:]
    check_tables(int(runs), Path(ours), Path(theirs))
    if on_kafka:
        broker, prefix = on_kafka
        check_published(int(runs), broker, f"{prefix}.results")
        delete_topics(broker, prefix)
