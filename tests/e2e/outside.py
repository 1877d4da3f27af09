"""What outsiders do, with no code of assayline's: read topics, send raw messages, query Parquet."""

import json
import sys
import urllib.parse

LOCAL_SPARK = {
    "spark.master": "local[1]",
    "spark.driver.bindAddress": "127.0.0.1",
    "spark.driver.host": "127.0.0.1",
    "spark.ui.enabled": "false",
}


def consume(brokers, topic):
    from confluent_kafka import OFFSET_BEGINNING, Consumer, KafkaError, TopicPartition

    consumer = Consumer({"bootstrap.servers": brokers, "group.id": "outside", "enable.partition.eof": True})
    unfinished = set(consumer.list_topics(topic, timeout=30).topics[topic].partitions)
    consumer.assign([TopicPartition(topic, partition, OFFSET_BEGINNING) for partition in unfinished])
    while unfinished:
        message = consumer.poll(30)
        if message.error() is None:
            print(json.dumps({"key": (message.key() or b"").decode(), "value": json.loads(message.value())}))
        elif message.error().code() == KafkaError._PARTITION_EOF:
            unfinished.discard(message.partition())


def send(brokers, topic, key, path):
    from confluent_kafka import Producer

    producer = Producer({"bootstrap.servers": brokers})
    with open(path, "rb") as payload:
        producer.produce(topic, key=key or None, value=payload.read())
    sys.exit(producer.flush(30))


def duckdb(sql):
    import duckdb

    for row in duckdb.sql(sql).fetchall():
        print(",".join(map(str, row)))


def views(folder, sql):
    import os

    import duckdb

    os.chdir(folder)
    duckdb.sql("SET TimeZone = 'UTC'")
    with open("views.sql") as file:
        duckdb.execute(file.read())
    for row in duckdb.sql(f"SELECT COLUMNS(*)::VARCHAR FROM ({sql})").fetchall():
        print(",".join(cell or "" for cell in row))


def spark(code):
    from pyspark.sql import SparkSession

    session = SparkSession.builder.config(map=LOCAL_SPARK).getOrCreate()
    exec(code, {"spark": session})  # noqa: S102 (the manual's own example, run as printed)


def watch():
    import io
    import os
    import pathlib
    import signal
    import time

    import pyarrow.parquet

    run = ["lab", "instrument", "time", "run_id", "revision"]
    keys = {"runs": run, "results": [*run, "component"], "findings": ["id"], "alarms": ["id", "revision"]}
    data = os.environ.get("ASSAYLINE_DATA", "assayline-data")
    if data.startswith("s3://"):
        import boto3

        s3, (bucket, prefix) = boto3.client("s3"), data[5:].split("/", 1)

        def listing(table):
            time.sleep(0.2)
            found = s3.list_objects_v2(Bucket=bucket, Prefix=f"{prefix}/history/{table}/", EncodingType="url")
            return {urllib.parse.unquote_plus(own["Key"]) for own in found.get("Contents", [])}

        def read(path):
            return s3.get_object(Bucket=bucket, Key=path)["Body"].read()
    else:
        read = pathlib.Path.read_bytes

        def listing(table):
            time.sleep(0.005)
            return set(pathlib.Path(data).glob(f"history/{table}/**/*.parquet"))

    files, rows, stops = {table: set() for table in keys}, {table: set() for table in keys}, []
    signal.signal(signal.SIGTERM, lambda *_: stops.append(True))
    print("watching", flush=True)
    is_last = False
    runs = 0
    while not is_last:
        is_last = bool(stops)
        for table, key in keys.items():
            now = listing(table)
            assert files[table] <= now, f"{files[table] - now} vanished"
            for path in now - files[table]:
                file = pyarrow.parquet.ParquetFile(io.BytesIO(read(path))).read(key, use_threads=False)
                columns = [
                    column.cast("int64") if name == "time" else column for name, column in zip(key, file.columns)
                ]
                before = len(rows[table])
                rows[table].update(map(hash, zip(*(column.to_pylist() for column in columns))))
                assert len(rows[table]) == before + len(file), f"{path} repeats a row"
                if table == "runs":
                    runs += file["revision"].to_pylist().count(0)
            files[table] = now
    print(runs, "runs")


def validate(path):
    """A file of an OpenAPI document, and answers with the place of their schema in it."""
    import jsonschema

    with open(path) as file:
        document, answers = json.load(file)
    for schema in document["components"]["schemas"].values():
        jsonschema.Draft202012Validator.check_schema(schema)
    for route, method, status, answer in answers:
        response = document["paths"][route][method]["responses"]["2XX" if status < 300 else "default"]
        schema = response["content"]["application/json"]["schema"]
        jsonschema.validate(answer, {**schema, "components": document["components"]})


def make_room(process):
    import resource

    resource.prlimit(int(process), resource.RLIMIT_FSIZE, resource.getrlimit(resource.RLIMIT_FSIZE))


def yaml(path):
    import yaml

    with open(path) as file:
        print(json.dumps(yaml.safe_load(file)))


globals()[sys.argv[1]](*sys.argv[2:])
