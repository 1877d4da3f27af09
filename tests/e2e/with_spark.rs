//! Spark, which is too large for `scripts/test`. `scripts/soak` installs it.

use crate::servers::python;
use crate::support::{Desk, project};
use crate::with_python::duckdb;

#[test]
#[ignore = "needs pyspark"]
fn spark_reads_every_row_in_the_manuals_way() {
    let desk = Desk::new();
    desk.store(&project("examples/natural-gas.jsonl"));
    let manual = std::fs::read_to_string(project("docs/history.md")).unwrap();
    let read = manual.lines().find_map(|line| line.strip_prefix("results = spark")).unwrap();
    let read = format!("spark{read}").replace("assayline-data", desk.path("assayline-data").to_str().unwrap());
    let tables = ["results", "runs", "methods", "rejected"];
    let counts =
        tables.map(|table| format!("print({}.count())", read.replace("history/results", &format!("history/{table}"))));
    let found = python("tests/e2e/outside.py", &["spark", &counts.join("\n")]);
    let expected = tables.map(|table| duckdb(&desk, table, "count(*)"));
    assert_eq!(found.lines().collect::<Vec<_>>(), expected);
    assert_ne!(expected[0], "0");
}
