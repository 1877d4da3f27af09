//! Layouts in which a careless reader finds results that are not there, or loses what they are of.

use rust_xlsxwriter::{Format, Workbook};
use serde_json::json;

use super::*;

fn runs(bytes: impl AsRef<[u8]>) -> Read<Value> {
    read_runs(&file(bytes), &Options { time: Some("2026-03-02".to_owned()), ..filling() })
}

fn remarks(bytes: impl AsRef<[u8]>) -> String {
    read_with(bytes, &Options::default()).remarks
}

fn workbook(sheets: &[(&str, &str)]) -> Vec<u8> {
    let mut workbook = Workbook::new();
    for (name, table) in sheets {
        let rows = table.lines().map(|line| line.split(','));
        workbook.add_worksheet().set_name(*name).unwrap().write_row_matrix(0, 0, rows).unwrap();
    }
    workbook.save_to_buffer().unwrap()
}

#[test]
fn a_column_named_by_its_unit_holds_the_values() {
    let headers = [
        ("Mole %", "Mole %"),
        ("摩尔分数/%", "mol%"),
        ("Молярная доля, %", "mol%"),
        ("质量分数/10-6", "mg/kg"),
        ("ppm", "ppm"),
    ];
    for (header, unit) in headers {
        assert_eq!(
            results(format!("lab;sample;component;{header}\na;M;ethane;4.3\n")),
            [format!("a M ethane 4.3 {unit}")]
        );
    }
    read_with("lab,sample,component,Figure\na,M,ethane,4.3\n", &Options::default()).refuses("--column value=HEADER");
}

#[test]
fn a_unit_is_found_wherever_it_is_written() {
    for title in ["Unit: ppm", "Unit:,ppm", "Round 3,,单位：ppm", "All results in ppm.", "Round 3 (units: ppm)"] {
        assert_eq!(results(format!("{title}\nlab,material,value\na,M,4\n")), ["a M 4.0 ppm"], "{title}");
        assert_eq!(results(format!("{title}\nlab,material,value (%)\na,M,4\n")), ["a M 4.0 %"], "{title}");
    }
    for title in ["Sulfur in ppm", "Results in mol%; H2S values in ppm"] {
        let table = format!("{title}\nlab,material,value\na,M,4\n");
        assert!(results(&table) == ["a M 4.0"] && remarks(&table).contains("is not applied"), "{title}");
    }
    for header in ["H2S/10-6", "H2S (×10⁻⁶)", "H2S, млн-1"] {
        let run = runs(format!("methane (CH4);ethane;{header}\n95.5;4.5;20\n")).clean();
        assert_eq!(
            json!([run.len(), run[0]["unit"], run[0]["values"]]),
            json!([1, "%", { "methane": 95.5, "ethane": 4.5, "H2S": 0.002 }])
        );
    }
    assert_eq!(results("lab,Gas 10-6,Gas 10-7\na,1,2\n"), ["a Gas 10-6 1.0", "a Gas 10-7 2.0"]);
    assert_eq!(runs("ethane (vol%)\n4\n").clean()[0]["unit"], "vol%");
}

#[test]
fn a_cell_shown_as_a_percentage_is_the_figure_shown() {
    for (format, held) in [("0.00%", 0.0429), ("0%", 0.0429), ("0.00\"%\"", 4.29), ("0.00\\%", 4.29)] {
        let mut workbook = Workbook::new();
        let sheet = workbook.add_worksheet().write_row(0, 0, ["lab", "material", "value (mass%)"]).unwrap();
        sheet
            .write_row(1, 0, ["a", "M"])
            .unwrap()
            .write_with_format(1, 2, held, &Format::new().set_num_format(format))
            .unwrap();
        assert_eq!(results(workbook.save_to_buffer().unwrap()), ["a M 4.29 mass%"], "{format}");
    }
}

#[test]
fn titles_and_sheets_tell_tables_apart() {
    let by_component = ["a M Ethane 4.0", "a M Propane 1.0"];
    assert_eq!(
        results("Round 3\nEthane\nlab,material,value\na,M,4\n\nPropane\nlab,material,value\na,M,1\n"),
        by_component
    );
    assert_eq!(results("lab,material,value\nEthane,,\na,M,4\nPropane,,\na,M,1\n"), by_component);
    assert_eq!(results("Sample: M\nEthane\nlab,value\na,4\nPropane\nlab,value\na,1\n"), by_component);
    let sheets = [("Ethane", "lab,material,value\na,M,4"), ("Propane", "lab,material,value\na,M,1")];
    assert_eq!(results(workbook(&sheets)), by_component);
    for (first, second) in [("Sample: M1", "Sample: M2"), ("样品：,M1", "样品：,M2"), ("M1", "M2")] {
        assert_eq!(results(format!("{first}\nlab,value\na,4\n{second}\nlab,value\na,1\n")), ["a M1 4.0", "a M2 1.0"]);
    }
    assert_eq!(results("H2S (ppm)\nlab,value\na,4\nEthane\nlab,value\na,1\n"), ["a Ethane 1.0", "a H2S 4.0 ppm"]);
    assert!(
        remarks("Iron\nlab,material,value\na,M,4\nCopper\nlab,material,value\na,M,1\n")
            .contains("are read as one table")
    );
}

#[test]
fn a_page_break_is_no_new_table() {
    for heading in ["", "Page 2\n", "Round 3\nPage 2 of 2\n"] {
        assert_eq!(
            results(format!("Round 3\nlab,value\na,4\n{heading}lab,value\nb,5\n")),
            ["a 4.0", "b 5.0"],
            "{heading}"
        );
    }
    let run = runs("id,component,area\nr,methane,900\nPage 2\nid,component,area\nr,ethane,70\n").clean();
    assert_eq!((run.len(), run[0]["peaks"].as_array().unwrap().len()), (1, 2));
}

#[test]
fn a_second_header_rules_the_rows_below_it() {
    let expected = ["a M ethane 4.0", "a M propane 1.0", "b M ethane 5.0", "b M propane 2.0"];
    assert_eq!(results("lab,material,ethane,propane\na,M,4,1\nlab,material,propane,ethane\nb,M,2,5\n"), expected);
    assert_eq!(results("lab,material,ethane\na,M,4\nb,M,5\nlab,material,propane,butane\na,M,1,\nb,M,2,\n"), expected);
    assert_eq!(results("lab,value (%)\na,4\nlab,value (ppm)\nb,5\n"), ["a 4.0 %", "b 5.0 ppm"]);
    assert_eq!(results("lab,value\n,%\na,4\nlab,value\n,ppm\nb,5\n"), ["a 4.0 %", "b 5.0 ppm"]);
    assert_eq!(results("lab;value\na;4,25\nlab;result\nb;4,305\n"), ["a 4.25", "b 4.305"]);
    assert_eq!(runs("kind,sample,component,area\nsample,sample,methane,5\nsample,b,methane,6\n").clean().len(), 2);
}

#[test]
fn summaries_are_no_results() {
    let table = "material,lab,replicate,value\nM,a,1,4\nM,SD,1,6\n";
    let expected = ["SD M 6.0", "a M 4.0"];
    let labs = [
        "Mean",
        "Avg.",
        "RSD%",
        "%RSD",
        "Range",
        "极差",
        "Target",
        "z-score",
        "UCL",
        "CV %",
        "Assigned value",
        "a mean",
        "Mean (n=2)",
        "总平均值",
        "标准偏差",
        "Среднее значение",
        "СКО",
    ];
    let rows = labs.map(|label| format!("M,{label},,5\n"));
    let more = ["M,a,mean,5\n", "M,a,SD,5\n", "M,Mean,,5\nM,SD,,1\nM,n,,2\n", "\nlab,mean,sd,n\na,4,0.1,2\n"];
    for summary in rows.iter().map(String::as_str).chain(more) {
        assert_eq!(results(format!("{table}{summary}")), expected, "{summary}");
        assert!(remarks(format!("{table}{summary}")).contains("left out"), "{summary}");
    }
    assert_eq!(results(workbook(&[("Data", table), ("Summary", "lab,material,value\na,M,4")])), expected);
    assert_eq!(runs("sample,lab,ethane\nStd,a,4\nDaily average,a,5\n").clean().len(), 2);
}

#[test]
fn a_mean_beside_its_results_does_not_displace_them() {
    for header in ["第一次,第二次,平均值,差值", "First,Second,Mean,Difference", "X1,X2,Хср,Расхождение"]
    {
        assert_eq!(results(format!("lab,material,{header}\na,M,4,5,4.5,1\n")), ["a M 4.0", "a M 5.0"], "{header}");
    }
    assert_eq!(
        results("lab,A,,,B,,\n,1,2,mean,1,2,mean\na,1,2,1.5,3,4,3.5\n"),
        ["a A 1.0", "a A 2.0", "a B 3.0", "a B 4.0"]
    );
    assert_eq!(results("lab,material,U,k,mean\na,M,0.1,2,4.5\n"), ["a M 4.5"]);
}

#[test]
fn a_data_systems_columns() {
    let run = runs("Sample Type,Dilution Factor,Compound,Area,Area %\nUnknown,2,ethane,70,100\n").clean();
    assert_eq!(
        json!([run[0]["kind"], run[0]["conditions"]["dilution"], run[0]["peaks"]]),
        json!(["sample", 2.0, [{ "component": "ethane", "area": 70.0 }]])
    );
    let run = runs("methane,ethane,Temperature,Wobbe (MJ/m3),SG,odorant\n95,4,15,50,0.6,0.1\n").clean();
    assert_eq!(run[0]["values"], json!({ "methane": 95.0, "ethane": 4.0, "odorant": 0.1 }));
    assert_eq!(run[0]["info"]["Temperature"], "15");
    let options = Options { columns: vec!["value=Amount".parse().unwrap()], ..Options::default() };
    assert_eq!(
        read_with("lab,Amount (%),Amount\na,100,4\n", &options).clean()[0].reading,
        assayline_schemas::run::Reading::Value(4.0)
    );
}

#[test]
fn what_may_be_misread_is_said() {
    assert!(remarks("lab;value\na;4,29\nb;4.305\n").contains("\"4.305\" in row 3 is read as 4305"));
    assert!(!remarks("lab;value\na;987,5\nb;1.005\n").contains("is read as"));
    let dated = "time,ethane\n26/03/02 08:00,4\n";
    assert!(runs(dated).remarks.contains("--date-order ymd"));
    assert!(!runs(format!("{dated}02/04/26 08:00,4\n")).remarks.contains("--date-order ymd"));
    let year_first = Options { date_order: "ymd".parse().ok(), ..filling() };
    assert_eq!(read_runs(&file(dated), &year_first).clean()[0]["time"], "2026-03-02T08:00:00Z");
    assert_eq!(runs("time,ethane\n02-Okt-26 08:00,4\n").clean()[0]["time"], "2026-10-02T08:00:00Z");
    runs(r#"{"runs": [{"time": "2026-03-02"}]}"#).refuses("send the list alone");
    let days = read_with("lab,day,value\na,25/03/2026,4\na,01/04/2026,5\n", &Options::default()).clean();
    assert_eq!(days[1].day.as_deref(), Some("2026-04-01"));
}

#[test]
fn tables_of_two_materials_are_never_pooled_in_silence() {
    let stacked = |first: &str, second: &str| format!("Round 3\n{first}\nlab,value\na,4\n\n{second}\nlab,value\na,1\n");
    let titles = [
        ("Sample A\nMeasured in March", "Sample B\nMeasured in March", ["a Sample A 4.0", "a Sample B 1.0"]),
        ("Dry gas\nAnalyst: Li", "Wet gas\nAnalyst: Wu", ["a Dry gas 4.0", "a Wet gas 1.0"]),
        ("样品A（单位：mol%）", "样品B（单位：ppm）", ["a 样品A 4.0 mol%", "a 样品B 1.0 ppm"]),
        ("Sample: A   Unit: ppm", "Sample: B,Unit: ppb,Date: 2026-03-02", ["a A 4.0 ppm", "a B 1.0 ppb"]),
        ("Sample,A", "Sample,B", ["a A 4.0", "a B 1.0"]),
        ("Gas A (mol%)", "Gas B (mol%)", ["a Gas A 4.0 mol%", "a Gas B 1.0 mol%"]),
        ("页岩气", "煤层气", ["a 煤层气 1.0", "a 页岩气 4.0"]),
        ("H2S\nUnit: ppm", "Methane", ["a H2S 4.0 ppm", "a Methane 1.0"]),
        ("Ethane", "* a new column", ["a Ethane 1.0", "a Ethane 4.0"]),
    ];
    for (first, second, expected) in titles {
        assert_eq!(results(stacked(first, second)), expected, "{first}");
    }
    assert_eq!(results("lab,value\nSample A,\na,4\nSample B,\na,1\n"), ["a Sample A 4.0", "a Sample B 1.0"]);
    assert!(remarks("lab,value\nIron,\na,4\nCopper,\na,1\n").contains("row 4: has no result"));
    for table in ["lab,value\na,4\nWet gas\nlab,value\na,1\n".to_owned(), stacked("January", "Feb 2026")] {
        assert!(results(&table) == ["a 1.0", "a 4.0"] && remarks(&table).contains("read as one table"), "{table}");
    }
    assert_eq!(results(stacked("Ethane", "Summary")), ["a Ethane 4.0"]);
    assert_eq!(results(workbook(&[("Sheet1", "Lab: north\nSample: A\nvalue\n4")])), ["north A 4.0"]);
    assert_eq!(
        results(workbook(&[("A", "lab,value\na,4"), ("B", "lab,mean,sd,n\na,1,0.1,2")])),
        ["a A 4.0", "a B 1.0"]
    );

    let two = runs("Sample: S1\ncomponent,value\nethane,4\nSample: S2\ncomponent,value\nethane,5\npropane,1\n").clean();
    let two: Vec<Value> = two.iter().map(|run| json!([run["sample"], run["values"]])).collect();
    assert_eq!(json!(two), json!([["S1", { "ethane": 4.0 }], ["S2", { "ethane": 5.0, "propane": 1.0 }]]));
}

#[test]
fn every_column_of_replicates_is_read() {
    let both = ["a M 4.0", "a M 4.1"];
    for header in ["Result,Result 2", "Result,Duplicate"] {
        assert_eq!(results(format!("lab,material,{header}\na,M,4,4.1\n")), both, "{header}");
    }
    for (labels, merged) in [(&["lab", "material"][..], "Result"), (&["lab"], "M")] {
        let mut workbook = Workbook::new();
        let first = labels.len() as u16;
        let sheet = workbook.add_worksheet().write_row(0, 0, labels.to_vec()).unwrap();
        sheet.merge_range(0, first, 0, first + 1, merged, &Format::new()).unwrap();
        sheet.write_row(1, 0, ["a", "M"]).unwrap().write_row(1, first, [4.0, 4.1]).unwrap();
        assert_eq!(results(workbook.save_to_buffer().unwrap()), both, "{merged}");
    }
    assert!(remarks(workbook(&[("M", "lab,value\na,4,4.1")])).contains("column 3 has numbers and no header"));
    assert_eq!(results("lab,1,2,Mean\na,4,4.1,4.05\n"), ["a 4.0", "a 4.1"]);
    assert_eq!(results("lab,Sample A,Sample B,Mean\na,4,4.1,4.05\n"), ["a Sample A 4.0", "a Sample B 4.1"]);
    assert_eq!(results("component,north,south,Mean\nethane,4,4.1,4.05\n"), ["north ethane 4.0", "south ethane 4.1"]);
}

#[test]
fn a_deviation_and_a_certified_value_come_in_the_results_unit() {
    let read = |table: &str| read_with(table, &Options::default());
    assert_eq!(read("lab,mean (mol%),sd (ppm),n\na,4.3,100,3\n").clean()[0].summary, Some((3, Some(0.01))));
    assert_eq!(read("lab,value (ppm),certified (%)\na,431,0.043\n").clean()[0].certified, Some(430.0));
    read("lab,mean,sd (%),n\na,431,2,3\n").refuses("may be a share of the mean");
    read("lab,value (mol%),certified (mass%)\na,4,4\n").refuses("another kind of unit");
    let mut workbook = Workbook::new();
    let sheet = workbook.add_worksheet().write_row(0, 0, ["lab", "value", "certified"]).unwrap();
    sheet.write(1, 0, "a").unwrap().write(1, 2, 0.043).unwrap();
    sheet.write_with_format(1, 1, 0.0431, &Format::new().set_num_format("0.00%")).unwrap();
    read_with(workbook.save_to_buffer().unwrap(), &Options::default()).refuses("format both alike");
}

#[test]
fn particulars_above_a_table_change_nothing() {
    let particulars = [
        "Method,GB/T 13610\nOven temperature,80\nFlow,30",
        "Carrier gas,Helium",
        "Detection limit (ppm),5\nTolerance (%),5",
        "Sample:,,Operator:,Li",
        "Sample,Date\nS1,2026-03-02",
    ];
    for above in particulars {
        assert_eq!(results(format!("{above}\nlab,day,value\na,1,4\n")), ["a 4.0"], "{above}");
    }
}

#[test]
fn a_plain_table_with_unlucky_names_stays_plain() {
    assert_eq!(results("lab,value,duplicate\na,4,1\na,5,2\n"), ["a 4.0", "a 5.0"]);
    assert_eq!(results("lab,value,duplicate\na,4,no\na,5,yes\n"), ["a 4.0", "a 5.0"]);
    assert_eq!(results("lab,Mean,UCL,LCL\na,4,4.1,3.9\n"), ["a 4.0"]);
    assert_eq!(results("lab,material,instrument,value\na,M,GC,4\nN,M,GC,\nb,M,GC,5\n"), ["a M 4.0", "b M 5.0"]);
    assert_eq!(results("lab,value\nC1,\nC2,4\nC3,\nC4,5\n"), ["C2 4.0", "C4 5.0"]);
    assert_eq!(results("material,lab,value\nAverage gas,Mean Lab,4\n"), ["Mean Lab Average gas 4.0"]);
    assert_eq!(runs("Name,ethane\nStd,4\nMean,4\n").clean().len(), 1);
    assert_eq!(results("lab,material,component,value\nN,nitrogen,methane,\nb,air,methane,4\n"), ["b air methane 4.0"]);
    let sheets = [("Data", "Summary of results\nlab,material,value\na,M,4"), ("People", "lab,room\na,12")];
    assert!(results(workbook(&sheets)).contains(&"a M 4.0".to_owned()));
}
