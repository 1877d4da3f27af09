//! Sheets as labs keep them, with rows, columns and whole sheets that pass for results and are none.

use assayline_ingest::read::{Batch, LabResult};
use rust_xlsxwriter::Workbook;

use super::*;

const LABS: [&str; 8] = ["Alder", "Birch", "Cedar", "Dogwood", "Elm", "Fir", "Ginkgo", "Hazel"];

/// A lab's bias and some scatter about a level.
fn result(level: f64, lab: usize, place: usize) -> String {
    let scatter = ((lab * 7 + place * 13 + lab * lab * place * 5) % 11) as f64 * 0.004;
    format!("{:.3}", level + scatter + (lab * 3 % 8) as f64 * 0.03)
}

fn lines(header: &str, count: usize, line: impl Fn(usize) -> String) -> String {
    format!("{header}\n{}", (0..count).map(|index| line(index) + "\n").collect::<String>())
}

/// `levels` are those of the columns after the lab's.
fn wide(header: &str, levels: &[f64]) -> String {
    lines(header, LABS.len(), |lab| {
        let cells: Vec<String> = levels.iter().enumerate().map(|(place, level)| result(*level, lab, place)).collect();
        format!("{},{}", LABS[lab], cells.join(","))
    })
}

fn rules(rules: &[&str]) -> Options {
    Options { columns: rules.iter().map(|rule| rule.parse().unwrap()).collect(), ..Options::default() }
}

fn study(table: impl AsRef<[u8]>) -> Read<LabResult> {
    read_with(table, &Options::default())
}

fn chart(table: &str) -> Read<LabResult> {
    let mut batch = Batch::for_chart();
    collect(|sink| batch.results(&file(table), None, &Options::default(), sink).and_then(|_| batch.check_pooling()))
}

/// The different labels, in the order in which they come.
fn labels(results: &[LabResult], label: impl Fn(&LabResult) -> Option<&str>) -> Vec<String> {
    let mut labels: Vec<String> = Vec::new();
    for label in results.iter().filter_map(label) {
        if !labels.iter().any(|known| known == label) {
            labels.push(label.to_owned());
        }
    }
    labels
}

fn workbook(sheets: &[(&str, &str)]) -> Vec<u8> {
    let mut workbook = Workbook::new();
    for (name, table) in sheets {
        let sheet = workbook.add_worksheet().set_name(*name).unwrap();
        for (row, line) in (0..).zip(table.lines()) {
            for (column, cell) in (0..).zip(line.split(',')) {
                match cell.parse::<f64>() {
                    Ok(number) => sheet.write(row, column, number).unwrap(),
                    Err(_) => sheet.write(row, column, cell).unwrap(),
                };
            }
        }
    }
    workbook.save_to_buffer().unwrap()
}

#[test]
fn two_levels_are_never_pooled_whatever_tells_them_apart() {
    let long = |header: &str, label: &dyn Fn(usize) -> &'static str, high: f64| {
        lines(&format!("Lab,{header},Result"), 32, |row| {
            format!("{},{},{}", LABS[row / 2 % 8], label(row / 16), result([4.0, high][row / 16], row / 2 % 8, row))
        })
    };
    study(long("Certified", &|level| ["4.1", "4.7"][level], 4.6)).refuses("--column material=Certified");
    study(long("Nominal", &|level| ["4.1", "4.7"][level], 4.6)).refuses("--column material=Nominal");
    study(long("Remarks", &|level| ["low", "high"][level], 40.0)).refuses("--column material=Remarks");
    study(long("Date", &|level| ["2026-03-01", "2026-03-02"][level], 40.0)).refuses("--column material=Date");
    let unlabelled = long("Pot", &|_| "", 40.0);
    study(&unlabelled).refuses("--column ignore=@groups");
    assert_eq!(read_with(&unlabelled, &rules(&["ignore=@groups"])).clean().len(), 32);

    let series = |level: &dyn Fn(usize) -> f64| lines("Result", 24, |row| result(level(row), row % 8, row));
    chart(&series(&|row| [4.0, 16.0][row % 2])).refuses("fall into two groups");
    assert_eq!(chart(&series(&|row| [4.0, 16.0][row / 12])).clean().len(), 24, "a step is charted");
}

#[test]
fn labs_across_and_replicates_in_flat_headers_are_read_as_they_are_meant() {
    let turned = study("Lab,1,2,3,4\nResult 1,4.11,4.25,4.02,4.31\nResult 2,4.13,4.22,4.05,4.30\n").clean();
    assert_eq!(labels(&turned, |result| Some(&result.lab)), ["1", "2", "3", "4"]);
    for header in ["Lab,A rep 1,A rep 2,B rep 1,B rep 2", "Lab,A_r1,A_r2,B_r1,B_r2", "Lab,A1,A2,B1,B2"] {
        let found = study(wide(header, &[4.0, 4.0, 9.0, 9.0])).clean();
        assert_eq!(labels(&found, |result| result.material.as_deref()), ["A", "B"], "{header}");
    }
    let split_level = study(wide("Lab,A1,A2,B1,B2", &[4.0, 4.4, 9.0, 9.6])).clean();
    assert_eq!(labels(&split_level, |result| result.material.as_deref()).len(), 4);
    let days = study(wide("Lab,Day 1 rep 1,Day 1 rep 2,Day 2 rep 1,Day 2 rep 2", &[4.0; 4])).clean();
    assert_eq!(labels(&days, |result| result.day.as_deref()), ["Day 1", "Day 2"]);
    assert!(days.iter().all(|result| result.material.is_none()));
    study(wide("Lab,1,2,3", &[4.0, 4.02, 4.0])).refuses("--column replicate-results=1");
}

#[test]
fn rows_of_references_and_limits_are_no_labs() {
    let table = wide("Lab,Result", &[4.0]);
    for label in ["Reference", "True value", "Upper limit", "Mean + 2 SD", "All labs", "Nominal", "参考值"] {
        assert_eq!(study(format!("{table}{label},4.2\n")).clean().len(), 8, "{label}");
    }
    assert_eq!(study(format!("{table}Reference lab,4.2\n")).clean().len(), 9);
    let mean_first = "Lab,A,B\nRound 7,4.2000,9.3000\nAlder,4.0000,9.0000\nBirch,4.1000,9.5000\nCedar,4.5000,9.4000\n";
    assert_eq!(labels(&study(mean_first).clean(), |result| Some(&result.lab)), ["Alder", "Birch", "Cedar"]);
}

#[test]
fn what_is_worked_out_beside_a_series_or_under_it_is_not_charted() {
    // The mean is 105.5, and the standard deviation 3.03.
    let values = [103, 109, 101, 106, 110, 104, 107, 102, 108, 105];
    let series = lines("Date,Result", 10, |row| format!("2026-03-{:02},{}.00", row + 1, values[row]));
    for footer in [",105.50\n,3.03\n", "Mean,105.50\n+3s,114.58\n-3s,96.42\n"] {
        assert_eq!(chart(&format!("{series}{footer}")).clean().len(), 10, "{footer}");
    }
    assert_eq!(chart(&format!("{series}2026-03-11,105.50\n")).clean().len(), 11);
    let helpers = lines("Date,Lead,MR,EWMA,+3s,Action", 10, |row| {
        format!("2026-03-{:02},{}.1,{}.3,5.{row},14.58,12.5", row + 1, values[row], values[9 - row])
    });
    assert_eq!(chart(&helpers).clean().len(), 10);
}

#[test]
fn a_series_takes_its_times_from_the_analysis_and_may_run_across() {
    let dated = lines("Received on,Worked on,Result", 4, |row| format!("2026-02-1{row},2026-03-0{},4.{row}", 9 - row));
    assert_eq!(chart(&dated).clean()[0].day.as_deref(), Some("2026-03-09"));
    let across = chart("Date,2026-03-01,2026-03-02,2026-03-03\nLead,4.1,4.2,4.0\nZinc,9.1,9.3,9.2\n").clean();
    assert_eq!(labels(&across, |result| result.component.as_deref()), ["Lead", "Zinc"]);
    assert_eq!(labels(&across, |result| result.day.as_deref()), ["2026-03-01", "2026-03-02", "2026-03-03"]);
}

#[test]
fn a_copy_of_a_sheet_and_an_example_add_no_results() {
    let table = wide("Lab,Result 1,Result 2", &[4.0, 4.0]);
    let copied = study(workbook(&[("Data", &table), ("Data (2)", &table)]));
    assert!(copied.remarks.contains("the same figures as"), "{copied:?}");
    assert_eq!(copied.clean().len(), 16);
    let form = |value: &str| format!("Sample,Result\nA,{value}\n");
    let forms = workbook(&[("Example", &form("1.0")), ("Alder", &form("4.1")), ("Birch", &form("4.2"))]);
    assert_eq!(labels(&study(forms).clean(), |result| Some(&result.lab)), ["Alder", "Birch"]);
}

#[test]
fn a_result_that_is_taken_back_is_asked_about() {
    let table = "Lab,Result,Status\nAlder,4.1,ok\nAlder,9.9,VOID\nBirch,4.2,ok\n";
    study(table).refuses("--column qualifier=Status");
    assert_eq!(read_with(table, &rules(&["qualifier=Status"])).clean().len(), 2);
    assert_eq!(read_with(table, &rules(&["ignore=Status"])).clean().len(), 3);
    let remarked = study(table.replace("Status", "Remarks"));
    assert!(remarked.remarks.contains("takes results back (row 3)") && remarked.refusals.is_empty(), "{remarked:?}");
}

#[test]
fn headers_that_repeat_keep_every_column() {
    study("Lab,Result,,Lab,Result\nAlder,4.1,,Cedar,4.3\nBirch,4.2,,Dogwood,4.4\n").refuses("side by side");
    assert_eq!(
        results("Lab,Lead,Unit,Zinc,Unit\nAlder,4.1,mg L-1,90,мкг/л\n"),
        ["Alder Lead 4.1 mg L-1", "Alder Zinc 90.0 мкг/л"]
    );
    assert_eq!(
        results(",Lead,Zinc\nLab,Result,Result\nAlder,4.1,90\nBirch,4.2,95\n"),
        ["Alder Lead 4.1", "Alder Zinc 90.0", "Birch Lead 4.2", "Birch Zinc 95.0"]
    );
    let centred = "Lab,Result\n,Whole milk\nAlder,4.1\nBirch,4.2\n,Skim milk\nAlder,0.1\nBirch,0.2\n";
    assert_eq!(labels(&study(centred).clean(), |result| result.material.as_deref()), ["Whole milk", "Skim milk"]);
    let band = |upper: &str| format!("{upper}\nLow\nAlder,4.1\nBirch,4.2\nHigh\nAlder,8.1\nBirch,8.2\n");
    study(format!("Lab,Result\n{}{}", band("Fat"), band("Protein"))).refuses("one within the other");
}

#[test]
fn a_table_of_peaks_is_one_run_with_no_total_among_them() {
    let options = Options { time: Some("2026-03-14T09:14:05Z".to_owned()), ..filling() };
    let tables = [
        "Name,RT,Area\nmethane,1.1,900\nethane,2.2,60\npropane,3.3,40\n,,1000\n",
        "ID,RT,Area\nmethane,1.1,900\nethane,2.2,60\npropane,3.3,40\n",
        "ID,Name,RT,Area\n1,methane,1.1,900\n2,ethane,2.2,60\n3,propane,3.3,40\n",
        "№;Время, мин;Компонент;Площадь\n1;1,1;метан;900\n2;2,2;этан;60\n3;3,3;пропан;40\n",
        ",methane,ethane,propane\nSample,Area,Area,Area\nS1,900,60,40\n",
    ];
    for table in tables {
        let runs = read_runs(&file(table), &options).clean();
        let areas = |run: &Value| run["peaks"].as_array().unwrap().iter().map(|peak| peak["area"].clone()).collect();
        assert_eq!(runs.iter().map(areas).collect::<Vec<Vec<Value>>>(), [[900.0, 60.0, 40.0]], "{table}");
    }
    let run = read_runs(
        &file("Injected on: 2026-03-14 9:14:05 AM CET\nName,RT,Area\nmethane,1.1,900\nethane,,N/F\n"),
        &filling(),
    );
    let run = &run.clean()[0];
    assert_eq!((run["time"].as_str(), run["peaks"][1]["area"].as_f64()), (Some("2026-03-14T08:14:05Z"), Some(0.0)));
}
