//! What people type, and what their spreadsheets show.

use std::io::Write;

use assayline_schemas::run::Reading;
use encoding_rs::{BIG5, EUC_KR, GB18030, SHIFT_JIS, WINDOWS_1251};
use rust_xlsxwriter::{Format, Workbook};

use super::*;

#[test]
fn names_come_out_right_in_the_code_pages_of_east_asia() {
    let cases = [
        (SHIFT_JIS, ["東京試験所", "大阪", "さくら分析"]),
        (BIG5, ["臺北實驗室", "高雄", "新竹"]),
        (EUC_KR, ["서울시험소", "부산", "대전연구원"]),
        (GB18030, ["北京实验室", "上海", "成都"]),
        (GB18030, ["甲", "乙", "丙"]),
        (WINDOWS_1251, ["Москва", "Казань", "Омск"]),
    ];
    for (encoding, labs) in cases {
        let table = format!("lab,value\n{}", labs.map(|lab| format!("{lab},4\n")).concat());
        let read = read_with(encoding.encode(&table).0, &Options::default()).clean();
        assert_eq!(read.iter().map(|result| result.lab.as_str()).collect::<Vec<_>>(), labs, "{}", encoding.name());
    }
}

#[test]
fn a_limit_by_its_name_is_not_detected_and_a_result_above_one_is_no_figure() {
    for word in ["<LOR", "< LOQ", "BLQ", "<BG", "低于检出限"] {
        assert_eq!(
            read_with(format!("lab,value\na,{word}\n"), &Options::default()).clean()[0].reading,
            Reading::NotDetected
        );
    }
    let read = read_with("lab,value\na,>10\nb,4\n", &Options::default());
    assert!(read.remarks.contains("row 2") && read.clean().len() == 1);
    read_runs(&file("time,H2S\n2026-03-02,>10\n"), &filling()).refuses("above a limit");
}

#[test]
fn a_label_that_is_written_once_holds_below_and_one_that_was_forgotten_does_not() {
    let expected = ["a 4.0", "a 4.1", "b 5.0", "b 5.1"];
    for mark in ["", "〃", "同上", "ditto", "-//-"] {
        assert_eq!(results(format!("lab,value\na,4\n{mark},4.1\nb,5\n{mark},5.1\n")), expected, "{mark}");
    }
    read_with("lab,value\na,4\na,4.1\nb,5\n,5.1\n", &Options::default()).refuses("row 5, column \"lab\": is missing");
    read_with("lab,sample,value\na,A,4\nb,A,4.1\nc,,5\n", &Options::default()).refuses("name the sample in every row");
}

#[test]
fn what_a_workbook_hides_is_no_result_but_is_still_a_label_or_a_run() {
    let mut workbook = Workbook::new();
    let rows =
        [["lab", "time", "ethane", "propane"], ["a", "2026-03-02", "4.1", "1.5"], ["b", "2026-03-03", "4.2", "1.6"]];
    let sheet = workbook.add_worksheet().set_name("M").unwrap().write_row_matrix(0, 0, rows).unwrap();
    sheet.set_row_hidden(2).unwrap().set_column_hidden(0).unwrap().set_column_hidden(3).unwrap();
    let bytes = workbook.save_to_buffer().unwrap();
    assert_eq!(results(&bytes), ["a M ethane 4.1"]);
    let runs = read_runs(&file(bytes), &filling());
    assert!(runs.remarks.contains("hidden rows (3) are read") && runs.clean().len() == 2);
}

#[test]
fn a_formula_that_was_never_computed_is_no_zero() {
    let mut workbook = Workbook::new();
    let sheet = workbook.add_worksheet().write_row_matrix(0, 0, [["lab", "value"], ["a", ""], ["b", "4"]]).unwrap();
    sheet.write_formula(1, 1, "=2+2").unwrap();
    read_with(workbook.save_to_buffer().unwrap(), &Options::default()).refuses("row 2, column \"value\": is a formula");
    workbook.worksheet_from_index(0).unwrap().set_formula_result(1, 1, "4");
    assert_eq!(results(workbook.save_to_buffer().unwrap()), ["a Sheet1 4.0", "b Sheet1 4.0"]);
}

#[test]
fn an_ods_file_is_read_as_it_is_shown() {
    let text = |words: &str| {
        format!(r#"<table:table-cell office:value-type="string"><text:p>{words}</text:p></table:table-cell>"#)
    };
    let percent = |share: f64| format!(r#"<table:table-cell office:value-type="percentage" office:value="{share}"/>"#);
    let merged = text("a").replace("<table:table-cell", r#"<table:table-cell table:number-rows-spanned="2""#);
    let rows = [
        ("", text("lab") + &text("value")),
        ("", merged + &percent(0.0429)),
        ("", "<table:covered-table-cell/>".to_owned() + &percent(0.0431)),
        (r#" table:visibility="collapse""#, text("b") + &percent(0.05)),
    ];
    let rows = rows.map(|(more, cells)| format!("<table:table-row{more}>{cells}</table:table-row>")).concat();
    let content = format!(
        r#"<office:document-content><office:body><office:spreadsheet><table:table table:name="M">{rows}</table:table></office:spreadsheet></office:body></office:document-content>"#
    );
    let mut archive = zip::ZipWriter::new(std::io::Cursor::new(Vec::new()));
    for (name, text) in [
        ("mimetype", "application/vnd.oasis.opendocument.spreadsheet"),
        ("META-INF/manifest.xml", "<manifest:manifest/>"),
        ("content.xml", &content),
    ] {
        archive.start_file(name, zip::write::SimpleFileOptions::default()).unwrap();
        archive.write_all(text.as_bytes()).unwrap();
    }
    assert_eq!(results(archive.finish().unwrap().into_inner()), ["a M 4.29 %", "a M 4.31 %"]);
}

#[test]
fn a_later_table_has_its_own_merged_header() {
    let mut workbook = Workbook::new();
    let sheet = workbook.add_worksheet();
    for (top, names) in [(0, ["A", "B"]), (5, ["C", "D"])] {
        for (name, left) in names.into_iter().zip([1, 3]) {
            sheet.merge_range(top, left, top, left + 1, name, &Format::new()).unwrap();
        }
        sheet
            .write_row_matrix(top + 1, 0, [["Lab", "Rep 1", "Rep 2", "Rep 1", "Rep 2"], ["a", "1", "2", "3", "4"]])
            .unwrap();
    }
    let materials: String = read_with(workbook.save_to_buffer().unwrap(), &Options::default())
        .clean()
        .iter()
        .map(|result| result.material.as_deref().unwrap())
        .collect();
    assert_eq!(materials, "AABBCCDD");
}
