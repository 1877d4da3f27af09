"""Send a file of runs, one JSON object a line, to assayline through Kafka.

pip install confluent-kafka
python producer.py broker:9092 natural-gas.jsonl [TOPIC]
"""

import json
import sys

from confluent_kafka import KafkaError, Message, Producer


def main(brokers: str, path: str, topic: str = "assayline.runs") -> int:
    failures: list[KafkaError] = []

    def delivered(error: KafkaError | None, _: Message) -> None:
        if error is not None:
            failures.append(error)

    # These keep an instrument's runs in order when the client retries.
    producer = Producer({"bootstrap.servers": brokers, "enable.idempotence": True, "max.in.flight": 1})
    with open(path, "rb") as lines:
        for line in filter(bytes.strip, lines):
            run = json.loads(line)
            key = f"{run['lab']}/{run['instrument']}"
            while len(producer) > 10_000:
                producer.poll(0.1)
            producer.produce(topic, key=key, value=line.strip(), on_delivery=delivered)
    unsent = producer.flush(30) + len(failures)
    if unsent:
        print(f"{unsent} runs were not delivered; send the file again", file=sys.stderr)
    return 1 if unsent else 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
