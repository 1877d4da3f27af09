//! What the service and a query ask of S3.

mod with_s3 {
    use std::time::{Duration, Instant};

    use crate::outsiders::{assert_filters_select_their_rows, three_days};
    use crate::servers::{Broker, S3, Service};
    use crate::service::ethane;
    use crate::support::Desk;

    fn count(requests: &[(String, usize)], kind: &str) -> usize {
        requests.iter().filter(|(other, _)| other == kind).count()
    }

    /// A desk whose data folder is a copy on S3 of that of `local`.
    fn on_s3(local: &Desk) -> (Desk, S3) {
        let mut desk = Desk::new();
        let s3 = S3::start(&mut desk);
        let (_, address) = desk.variables.iter().find(|(name, _)| *name == "ASSAYLINE_DATA").unwrap();
        desk.ok(&["backup", "--data", local.path("assayline-data").to_str().unwrap(), "--to", address]);
        s3.take_requests();
        (desk, s3)
    }

    #[test]
    #[ignore = "needs SeaweedFS"]
    fn a_query_on_s3_gives_what_it_gives_on_a_disk() {
        let local = Desk::new();
        three_days(&local);
        let (desk, _s3) = on_s3(&local);
        assert_filters_select_their_rows(&desk);
        for table in ["runs", "results", "methods"] {
            let sql = format!("SELECT * FROM {table} ORDER BY ALL");
            assert!(desk.sql(&sql) == local.sql(&sql), "{table}");
        }
    }

    #[test]
    #[ignore = "needs SeaweedFS"]
    fn a_query_fetches_only_the_columns_and_row_groups_that_it_needs() {
        let local = Desk::new();
        local.write("runs.jsonl", local.ok(&["simulate", "--instruments", "8", "--runs", "12000"])).store("runs.jsonl");
        let (desk, s3) = on_s3(&local);
        let bytes_for = |sql: &str| {
            assert!(desk.sql(sql) == local.sql(sql), "{sql}");
            s3.take_requests().iter().map(|(_, bytes)| bytes).sum::<usize>()
        };
        let all = bytes_for("SELECT max(raw), max(details) FROM runs");
        let one_instrument =
            bytes_for("SELECT max(raw), max(details) FROM runs WHERE lab = 'north' AND instrument = 'gc-1'");
        let one_column = bytes_for("SELECT max(gross_mj_m3) FROM runs");
        let another_year = bytes_for("SELECT max(raw) FROM runs WHERE time >= '2021-01-01'");
        println!(
            "{all} bytes, {one_instrument} for one instrument, {one_column} for a column, {another_year} for nothing"
        );
        assert!(2 * one_instrument < all && 4 * one_column < all && 50 * another_year < all);
    }

    #[test]
    #[ignore = "needs Kafka and SeaweedFS"]
    fn a_commit_is_one_write_and_an_idle_service_asks_little() {
        let mut desk = Desk::new();
        let broker = Broker::shared();
        let s3 = S3::start(&mut desk);
        let service = Service::ready(&desk, &broker.flags());
        let commit = |minute: usize| {
            assert_eq!(service.post("/api/v1/runs", ethane(minute as i64, 4.0).to_string()).0, 200);
            service.reaches("assayline_runs_total", minute + 1);
        };
        commit(0);
        // Each stage notes once where its topic starts.
        std::thread::sleep(Duration::from_secs(7));
        s3.take_requests();
        for minute in 1..=20 {
            commit(minute);
        }
        let requests = s3.take_requests();
        println!("20 commits: {requests:?}");
        assert_eq!([count(&requests, "PUT"), count(&requests, "LIST")], [20, 0]);

        let started = Instant::now();
        std::thread::sleep(Duration::from_secs(12));
        let requests = s3.take_requests();
        println!("idle: {requests:?}");
        assert_eq!(count(&requests, "GET"), requests.len());
        assert!(requests.len() as u64 <= 2 * (started.elapsed().as_secs() / 4 + 1));
    }
}
