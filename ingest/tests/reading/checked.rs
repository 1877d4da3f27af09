//! The data checks what the headers suggest.

use super::*;

const LABS: [&str; 8] = ["Alder", "Birch", "Cedar", "Dogwood", "Elm", "Fir", "Ginkgo", "Hazel"];

/// A small number that differs from result to result.
fn scatter(lab: usize, place: usize) -> f64 {
    ((lab * 7 + place * 13 + lab * lab * place * 5) % 11) as f64 * 0.004 + (lab * 3 % 8) as f64 * 0.03
}

/// `rows` makes the cells after the lab's name, for each lab.
fn table<const N: usize>(header: &str, rows: impl Fn(usize) -> [String; N]) -> String {
    let lines = LABS.iter().enumerate().flat_map(|(place, lab)| rows(place).map(|cells| format!("{lab},{cells}\n")));
    format!("Lab,{header}\n{}", lines.collect::<String>())
}

fn with_rules(table: &str, rules: &[&str]) -> Read<read::LabResult> {
    read_with(
        table,
        &Options { columns: rules.iter().map(|rule| rule.parse().unwrap()).collect(), ..Options::default() },
    )
}

#[test]
fn a_column_that_splits_replicates_is_asked_about_whatever_its_entries_are_called() {
    let result = |lab, place: usize| format!("{:.3}", [4.0, 4.6][place / 2] + scatter(lab, place));
    let labelled = |label: &dyn Fn(usize, usize) -> String| {
        table("Pot,Result", |lab| [0, 1, 2, 3].map(|place| format!("{},{}", label(lab, place / 2), result(lab, place))))
    };
    let singles = table("Pot,Result", |lab| [0, 2].map(|place| format!("P{place},{}", result(lab, place))));
    let blind_singles =
        table("Pot,Result", |lab| [0, 1].map(|pot| format!("P{lab}{pot},{:.3}", [4.0, 40.0][pot] + scatter(lab, pot))));
    let tables = [
        labelled(&|_, pot| format!("P{pot}")),
        labelled(&|_, pot| pot.to_string()),
        labelled(&|lab, pot| format!("P{lab}-{pot}")),
        singles.replace("4.030", "40.30"),
        singles,
        blind_singles,
    ];
    for table in tables {
        with_rules(&table, &[]).refuses("--column material=Pot; if components, --column component=Pot; if days, --column day=Pot; and if they don't matter, --column ignore=Pot");
        assert!(with_rules(&table, &["material=Pot"]).clean().iter().all(|result| result.material.is_some()));
        assert!(with_rules(&table, &["ignore=Pot"]).clean().iter().all(|result| result.material.is_none()));
    }
}

#[test]
fn remarks_row_numbers_operators_and_bottles_stop_nobody() {
    for (header, entries) in
        [("Remarks", ["", "again"]), ("Technician", ["Li", "Wu"]), ("Bottle", ["B1", "B2"]), ("Inj", ["1", "2"])]
    {
        let table = table(&format!("{header},Result"), |lab| {
            [0, 1].map(|place| format!("{},{:.3}", entries[place], 4.0 + scatter(lab, place)))
        });
        assert_eq!(with_rules(&table, &[]).clean().len(), 16, "{header}");
    }
    let with_blunder = table("Status,Result", |lab| {
        [0, 1].map(|place| {
            if lab + place == 0 { "check,40.1".to_owned() } else { format!(",{:.3}", 4.0 + scatter(lab, place)) }
        })
    });
    assert_eq!(with_rules(&with_blunder, &[]).clean().len(), 16);
}

#[test]
fn units_and_signs_under_any_header_are_asked_about() {
    let units = "Lab,Result,Dim\na,5.1,mg/L\nb,5200,ug/L\n";
    with_rules(units, &[]).refuses("--column unit=Dim");
    assert_eq!(with_rules(units, &["unit=Dim"]).clean()[1].unit.as_deref(), Some("ug/L"));
    let signs = "Lab,Op,Result\na,=,5.1\nb,<,0.5\n";
    with_rules(signs, &[]).refuses("--column qualifier=Op");
    assert_eq!(with_rules(signs, &["qualifier=Op"]).clean()[1].reading, assayline_schemas::run::Reading::Below(0.5));
    let of_runs = "time,component,Op,value\n2026-03-02,H2S,<,0.5\n";
    read_runs(&file(of_runs), &filling()).refuses("--column qualifier=Op");
}

#[test]
fn a_second_candidate_for_the_result_is_asked_about_and_what_stands_beside_results_is_not() {
    let beside = |header: &str, figure: &dyn Fn(usize) -> f64| {
        table(&format!("Result,{header}"), |lab| [format!("{:.3},{:.3}", 4.0 + scatter(lab, 0), figure(lab))])
    };
    let again = beside("Again", &|lab| 4.0 + scatter(lab, 1));
    with_rules(&again, &[]).refuses("--column replicate-results=Again");
    assert_eq!(with_rules(&again, &["replicate-results=Again"]).clean().len(), 16);
    assert_eq!(with_rules(&again, &["value=Again"]).clean().len(), 8);
    with_rules(&beside("Dry basis (mg/kg)", &|lab| 9.0 + scatter(lab, 0)), &[]).refuses("may hold results too");
    for header in ["Uncertainty (mg/kg)", "U", "LOQ (mg/kg)", "Target", "Weight (g)", "z-score"] {
        assert_eq!(with_rules(&beside(header, &|lab| 4.0 + scatter(lab, 1)), &[]).clean().len(), 8, "{header}");
    }
}

#[test]
fn columns_across_are_labs_only_if_they_are_alike() {
    let analytes = "Sample,d13C,d18O,Carbonate\nA,-8.1,-4.2,6.5\nB,-12.3,25.2,5.9\nC,-1.1,22.0,7.2\n";
    with_rules(analytes, &[]).refuses("differ too much to be labs");
    with_rules("Sample,Cd,Hg\nA,4.1,4.2\nA,4.2,4.3\n", &[]).refuses("no column names the lab");
    let with_room = "Sample,Alder,Birch,Cedar,Elm,Room\nA,4.1,4.2,4.0,4.1,21.5\nA,4.2,4.3,4.1,4.2,22.5\n";
    with_rules(with_room, &[]).refuses("--column ignore=Room");
    assert_eq!(
        with_rules(&with_room.replace("Room", "Fir").replace("21.5", "4100").replace("22.5", "4200"), &[])
            .clean()
            .len(),
        10
    );
    let pair =
        table("Sample,Eins,Zwei", |lab| [format!("A,{:.3},{:.3}", 4.0 + scatter(lab, 0), 4.0 + scatter(lab, 1))]);
    with_rules(&pair, &[]).refuses("--column replicate-results=Eins --column replicate-results=Zwei");
}

#[test]
fn a_row_is_a_summary_by_its_numbers() {
    let labs_in = |last_rows: &str| {
        with_rules(&format!("Lab,Result\na,4.1031\nb,4.3017\nc,3.9044\nd,4.2012\n{last_rows}"), &[]).clean().len()
    };
    for summary in [
        "Max,4.3017",
        "Min,3.9044",
        "Total,16.5104",
        "Snitt,4.12760",
        "\nSnitt,4.13",
        "Spredning,0.16946",
        "Mean,4.13\nSomething,0.2",
    ] {
        assert_eq!(labs_in(summary), 4, "{summary}");
    }
    for lab in ["Max,4.2500", "Min,4.0000", "Total,4.1500", "SD,4.2200", "e,41.031", "Mean,4.13\nLatecomer,4.31"] {
        assert_eq!(labs_in(lab), 5, "{lab}");
    }
}

#[test]
fn sheets_of_different_things_are_not_pooled() {
    let of_level =
        |level: f64| table("Sample,Result", |lab| [format!("A,{:.3}", level + scatter(lab, level as usize))]);
    let stacked = format!("Iron\n{}Copper\n{}", of_level(4.0), of_level(9.0));
    with_rules(&stacked, &[]).refuses("--column component=@title");
    assert_eq!(with_rules(&stacked, &["component=@title"]).clean()[8].component.as_deref(), Some("Copper"));
    assert_eq!(with_rules(&stacked, &["ignore=@title"]).clean().len(), 16);
}

#[test]
fn a_table_of_over_2000_columns_is_refused() {
    let wide = |labs: usize| {
        format!("Sample{}\nA{}\n", (0..labs).map(|lab| format!(",Lab {lab}")).collect::<String>(), ",4.1".repeat(labs))
    };
    assert_eq!(with_rules(&wide(1_999), &[]).clean().len(), 1_999);
    with_rules(&wide(2_000), &[]).refuses("has over 2000 columns");
}
