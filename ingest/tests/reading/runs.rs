//! Runs from tables and from JSON: their times, their peaks and their ids.

use rust_xlsxwriter::{Format, Workbook};
use serde_json::json;

use super::*;

fn at(time: &str, options: &Options) -> Read<Value> {
    read_runs(&file(format!("time;methane\n{time};91\n")), options)
}

#[test]
fn the_usual_spellings_of_a_time() {
    let spellings = [
        "2026-03-25 08:10",
        "2026/3/25 8:10:00",
        "25.03.2026 08:10",
        "3/25/2026 8:10 AM",
        "25/03/2026 08:10",
        "25-Mar-26 08:10",
        "2026年3月25日 8时10分",
        "46106.3402777778",
    ];
    for time in spellings.into_iter().chain(["2026-03-25 13:40 +05:30", "2026-03-25T16:10:00+08:00"]) {
        assert_eq!(at(time, &filling()).clean()[0]["time"], "2026-03-25T08:10:00Z", "{time}");
    }
    let mut workbook = Workbook::new();
    let sheet = workbook.add_worksheet().write_row(0, 0, ["time", "methane"]).unwrap().write(1, 1, 91).unwrap();
    sheet.write_with_format(1, 0, 46_106.5, &Format::new().set_num_format("dd/mm/yy hh:mm")).unwrap();
    assert_eq!(
        read_runs(&file(workbook.save_to_buffer().unwrap()), &filling()).clean()[0]["time"],
        "2026-03-25T12:00:00Z"
    );
}

#[test]
fn a_doubtful_time_is_refused_with_the_flag_that_resolves_it() {
    let in_berlin = Options { timezone: read::parse_zone("Europe/Berlin").ok(), ..filling() };
    let doubts = [
        ("01/02/2026 08:00", filling(), "--date-order"),
        ("2026-02-01 08:00", Options { timezone: None, ..filling() }, "--timezone"),
        ("2026-10-25 02:30", in_berlin, "came twice"),
    ];
    for (time, options, cure) in doubts {
        at(time, &options).refuses(cure);
        let lenient = at(time, &Options { is_lenient: true, ..options });
        assert!(lenient.remarks.contains(cure) && lenient.clean().len() == 1);
    }
    assert_eq!(
        at("01/02/2026 08:00", &Options { date_order: "dmy".parse().ok(), ..filling() }).clean()[0]["time"],
        "2026-02-01T08:00:00Z"
    );
}

#[test]
fn retention_times_come_out_in_minutes_and_an_assumed_unit_is_said() {
    for (header, rt) in [("rt (s)", 90.0), ("RT [seconds]", 90.0), ("rt (min)", 1.5), ("rt", 1.5)] {
        let read = read_runs(&file(format!("time,{header},area\n2026-03-02,{rt},5\n")), &filling());
        assert_eq!(read.remarks.contains("assumed to be in minutes"), header == "rt");
        assert_eq!(read.clean()[0]["peaks"], json!([{ "rt": 1.5, "area": 5.0 }]));
    }
}

#[test]
fn a_negative_area_and_a_named_zero_are_kept() {
    let run =
        read_runs(&file(b"time,component,area (\xb5V*s)\n2026-03-02,ethane,-2.5\n2026-03-02,propane,0\n"), &filling())
            .clean();
    assert_eq!(
        run[0]["peaks"],
        json!([{ "component": "ethane", "area": -2.5 }, { "component": "propane", "area": 0.0 }])
    );
}

#[test]
fn identical_rows_are_replicates_and_the_same_file_has_the_same_ids() {
    let ids = || {
        read_runs(&file("time,methane\n2026-03-02,91\n2026-03-02,91\n"), &filling())
            .clean()
            .iter()
            .map(|run| run["id"].clone())
            .collect::<Vec<_>>()
    };
    assert!(ids() == ids() && ids()[0] != ids()[1]);
}

#[test]
fn a_run_with_a_peak_that_cannot_be_read_is_left_out_whole() {
    let read = read_runs(
        &file("id,time,component,area\na,2026-03-02,methane,900\na,2026-03-02,ethane,7O\nb,2026-03-02,methane,900\n"),
        &filling(),
    );
    read.refuses("row 3, column \"area\"");
    assert_eq!(read.found.iter().map(|run| &run["id"]).collect::<Vec<_>>(), ["b"]);
}

#[test]
fn json_in_any_encoding_and_shape() {
    let run = json!({ "id": "a", "time": "2026-03-02T08:00:00Z", "sample": "第一实验室的样品", "peaks": null, "conditions": null });
    let clean = read_runs(&file(run.to_string()), &filling()).clean();
    assert!(clean[0]["peaks"].is_null() && clean[0]["sample"] == run["sample"]);
    let forms = [
        format!("\u{feff}{run}\r\n").into_bytes(),
        utf16(&format!("\u{feff}{run:#}"), u16::to_le_bytes),
        format!("[{run:#}]").into_bytes(),
        encoding_rs::GB18030.encode(&run.to_string()).0.into(),
    ];
    for form in &forms {
        assert_eq!(read_runs(&file(form), &filling()).clean(), clean);
    }
    read_runs(&file(format!("[{run},\n{{\"id\":")), &filling()).refuses("line 2: the JSON is cut off after 1 runs");
}

#[test]
fn rules_say_what_a_sample_is_unless_the_run_does() {
    let rules = json!([{ "name": "cal.*", "kind": "calibration", "standard": { "ethane": "4.50" } }, { "name": "QC (\\d+)", "kind": "control", "material": "CYL-$1" }]);
    let options = Options { rules: serde_json::from_value(rules).unwrap(), ..filling() };
    let runs = read_runs(&file("time,sample,kind,ethane\n2026-03-02,CAL 3,,4\n2026-03-02,qc 7,,4\n2026-03-02,local,,4\n2026-03-02,Calgary,sample,4\n"), &options).clean();
    let labels: Vec<Value> = runs.iter().map(|run| json!([run["kind"], run["sample"], run["material"]])).collect();
    assert_eq!(
        json!(labels),
        json!([
            ["calibration", "CAL 3", null],
            ["control", null, "CYL-7"],
            ["sample", "local", null],
            ["sample", "Calgary", null]
        ])
    );
    assert_eq!(runs[0]["standard"], json!({ "ethane": 4.5 }));
}

#[test]
fn a_column_of_uncertainties_is_no_component_and_is_named_as_unused() {
    for header in ["u(CO2)", "U CH4", "u_ethane", "carbon dioxide uncertainty", "Uncertainty (k=2)"] {
        let read = read_runs(&file(format!("time,CH4,CO2,{header}\n2026-03-25 08:10,97.1,2.9,0.012\n")), &filling());
        assert!(read.remarks.contains(&format!("the uncertainties in \"{header}\" are not used")), "{read:?}");
        assert_eq!(read.clean()[0]["values"], json!({ "CH4": 97.1, "CO2": 2.9 }), "{header}");
    }
    let elements = read_runs(&file("time,Th,U\n2026-03-25 08:10,7.1,2.9\n"), &filling());
    assert_eq!(elements.clean()[0]["values"], json!({ "Th": 7.1, "U": 2.9 }));
}

#[test]
fn a_wide_row_with_a_bad_condition_is_refused_once_and_whole() {
    for (column, bad, good) in [("sampled", "yesterday", "2026-03-25 07:00"), ("dilution", "-2", "2")] {
        let table = format!("time,{column},CH4,CO2\n2026-03-25 08:10,{bad},97.1,2.9\n2026-03-25 08:20,{good},97,3\n");
        let read = read_runs(&file(table), &filling());
        assert_eq!((read.refusals.len(), read.found.len()), (1, 1), "{read:?}");
        assert_eq!(read.found[0]["time"], "2026-03-25T08:20:00Z");
    }
}
