//! The same behaviour of both logs. Here Kafka is librdkafka's mock; the binary's tests use a real broker.
#![allow(clippy::unwrap_used, clippy::panic)]

use std::time::{Duration, Instant};

use assayline_ingest::log::{
    Consumer, EmbeddedLog, Event, KafkaLog, Log, LogError, Message, Outgoing, Topic, home_partition,
};
use rdkafka::mocking::MockCluster;

const TIMEOUT: Duration = Duration::from_secs(20);

fn on_both(test: fn(&dyn Log)) {
    let folder = tempfile::tempdir().unwrap();
    let cluster = MockCluster::new(1).unwrap();
    cluster.create_topic("test.runs", 3, 1).unwrap();
    let embedded = EmbeddedLog::open(&folder.path().join("log"), Duration::MAX / 4).unwrap();
    for log in [&embedded as &dyn Log, &KafkaLog::new(&cluster.bootstrap_servers(), "test", &[]).unwrap()] {
        assert_eq!(log.ensure_topic(Topic::Runs, 3).unwrap(), 3);
        assert_eq!(log.ensure_topic(Topic::Runs, 5).unwrap(), 3);
        test(log);
    }
}

fn next(consumer: &mut dyn Consumer) -> Result<Event, LogError> {
    let deadline = Instant::now() + TIMEOUT;
    while Instant::now() < deadline {
        if let Some(event) = consumer.poll(Duration::from_millis(50))? {
            return Ok(event);
        }
    }
    panic!("nothing came");
}

fn started(log: &dyn Log, from: Option<i64>) -> Box<dyn Consumer> {
    let mut consumer = log.consumer(Topic::Runs, "group").unwrap();
    assert!(matches!(next(&mut *consumer).unwrap(), Event::Assigned(all) if all == [0, 1, 2]));
    consumer.start(&[(0, from), (1, from), (2, from)]).unwrap();
    consumer
}

fn message(number: u8) -> Message {
    Message {
        key: Some(format!("lab/{}", number % 10).into_bytes()),
        payload: vec![number],
        relay: number.is_multiple_of(2).then(|| number.to_string()),
        sender: number.is_multiple_of(3).then(|| "李".to_owned()),
    }
}

#[test]
fn messages_come_from_their_home_in_order_from_the_offset_asked_for() {
    on_both(|log| {
        let all: Vec<Outgoing> =
            (0..60).map(|number| Outgoing { topic: Topic::Runs, partition: None, message: message(number) }).collect();
        assert_eq!(log.publisher().unwrap().publish(&all, TIMEOUT).unwrap().values().sum::<i64>(), 60);
        let mut consumer = started(log, Some(2));
        let mut read = [const { Vec::new() }; 3];
        let mut ends = 0;
        while ends < 3 {
            match next(&mut *consumer).unwrap() {
                Event::Message { partition, message, .. } => read[partition as usize].push(message),
                _ => ends += 1,
            }
        }
        let at_home = |partition| {
            (0..60)
                .map(message)
                .filter(|message| home_partition(message.key.as_ref().unwrap(), 3) == partition)
                .skip(2)
                .collect::<Vec<_>>()
        };
        assert_eq!(read, [0, 1, 2].map(at_home));
    });
}

#[test]
fn an_offset_that_the_log_does_not_hold_is_never_skipped() {
    on_both(|log| assert!(matches!(next(&mut *started(log, Some(1_000))), Err(LogError::Gone(_)))));
}

#[test]
fn a_broker_that_is_down_is_named() {
    let cluster = MockCluster::new(1).unwrap();
    cluster.broker_down(1).unwrap();
    let log = KafkaLog::new(&cluster.bootstrap_servers(), "test", &[]).unwrap();
    let Err(LogError::Unavailable(message)) = log.ensure_topic(Topic::Runs, 1) else { panic!("the broker answered") };
    assert!(message.starts_with(&format!("can't reach Kafka at {}", cluster.bootstrap_servers())), "{message}");
}
