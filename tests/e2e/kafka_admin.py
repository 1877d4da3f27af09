"""What a Kafka operator or another sender does: kafka_admin.py BROKERS ACTION [ARGUMENT...]."""

import json
import sys
import time

from confluent_kafka import ElectionType, KafkaException, Producer, TopicPartition, admin

brokers, action, *arguments = sys.argv[1:]
client = admin.AdminClient({"bootstrap.servers": brokers, "log_level": 0})


def done(futures):
    return [future.result(60) for future in futures.values()]


def until(is_so):
    """The brokers learn of a change a moment after the controller."""
    deadline = time.monotonic() + 120
    while True:
        try:
            if is_so():
                return
        except KafkaException:
            pass
        assert time.monotonic() < deadline
        time.sleep(0.1)


def partitions(topic):
    return client.list_topics(topic, timeout=3).topics[topic].partitions


def settings(topic):
    return {
        key: entry.value
        for key, entry in done(client.describe_configs([admin.ConfigResource("topic", topic)]))[0].items()
    }


def await_brokers(count):
    until(lambda: len(client.list_topics(timeout=1).brokers) == int(count))


def await_in_step(topic, count):
    until(lambda: all(len(partition.isrs) == int(count) for partition in partitions(topic).values()))


def create(topic, replicas, *pairs):
    """REPLICAS lists each partition's brokers, in JSON."""
    replicas, config = json.loads(replicas), dict(pair.split("=") for pair in pairs)
    done(client.create_topics([admin.NewTopic(topic, len(replicas), replica_assignment=replicas, config=config)]))
    until(lambda: partitions(topic))


def delete(topic):
    done(client.delete_topics([topic]))


def configure(topic, key, value):
    entry = admin.ConfigEntry(key, value, incremental_operation=admin.AlterConfigOpType.SET)
    done(client.incremental_alter_configs([admin.ConfigResource("topic", topic, incremental_configs=[entry])]))
    until(lambda: settings(topic)[key] == value)


def setting(topic, key):
    print(settings(topic)[key])


def leader(topic):
    print(partitions(topic)[0].leader)


def add_partition(topic):
    done(client.create_partitions([admin.NewPartitions(topic, len(partitions(topic)) + 1)]))


def delete_records(topic, partition):
    """All that it holds, as retention would."""
    done(client.delete_records([TopicPartition(topic, int(partition), -1)]))


def elect_uncleanly(topic):
    def has_leader():
        client.elect_leaders(ElectionType.UNCLEAN, [TopicPartition(topic, 0)]).result(60)
        return partitions(topic)[0].leader >= 0

    until(has_leader)


def add_user(name, password):
    for mechanism in (admin.ScramMechanism.SCRAM_SHA_256, admin.ScramMechanism.SCRAM_SHA_512):
        credential = admin.ScramCredentialInfo(mechanism, 4096)
        done(
            client.alter_user_scram_credentials(
                [admin.UserScramCredentialUpsertion(name, credential, password.encode())]
            )
        )


def allow(user, *rights):
    """Each right is OPERATION,KIND,NAME. A name that ends in * is a prefix."""
    bindings = []
    for right in rights:
        operation, kind, name = right.split(",")
        operation = {"DescribeConfigs": "DESCRIBE_CONFIGS"}.get(operation, operation)
        pattern = "prefixed" if name.endswith("*") else "literal"
        bindings.append(admin.AclBinding(kind, name.rstrip("*"), pattern, f"User:{user}", "*", operation, "allow"))
    done(client.create_acls(bindings))
    of_user = admin.AclBindingFilter("any", None, "any", f"User:{user}", None, "any", "any")
    until(lambda: len(client.describe_acls(of_user).result(60)) >= len(bindings))


def transact(topic, path, ending):
    """Sends a file of runs in one transaction, and commits, aborts or leaves it. The next one aborts what was left."""
    producer = Producer({"bootstrap.servers": brokers, "transactional.id": topic, "transaction.timeout.ms": 600_000})
    producer.init_transactions(120)
    producer.begin_transaction()
    with open(path) as lines:
        for line in lines:
            producer.produce(topic, key="north/gc-1", value=line)
    assert producer.flush(60) == 0
    if ending == "commit":
        producer.commit_transaction(60)
    elif ending == "abort":
        producer.abort_transaction(60)


def pose_as(topic, path, sender):
    producer = Producer({"bootstrap.servers": brokers})
    with open(path) as file:
        producer.produce(topic, key="north/gc-1", value=file.read(), headers={"assayline-sender": sender})
    assert producer.flush(60) == 0


globals()[action](*arguments)
