//! Tables of results, as people save them.

use assayline_schemas::run::Reading;
use encoding_rs::{GB18030, WINDOWS_1251, WINDOWS_1252};
use rust_xlsxwriter::{Format, Workbook};

use super::*;

const CLEAN: &str = "lab,material,value\nnorth,A,1.25\nnorth,A,1.5\nsouth,A,1234.5\nsouth,A,<0.01\n";

const EXPECTED: [&str; 4] = ["north A 1.25", "north A 1.5", "south A 1234.5", "south A <0.01"];

#[test]
fn separators_marks_and_numbers() {
    let forms = [
        CLEAN.to_owned(),
        CLEAN.replace('\n', "\r\n"),
        CLEAN.replace('\n', "\r"),
        CLEAN.replace(',', "\t"),
        CLEAN.replace(',', ";").replace('.', ","),
        CLEAN.replace(',', ";").replace('.', ",").replace("1234", "1.234"),
        CLEAN.replace(',', ";").replace('.', ",").replace("1234", "1\u{a0}234"),
        CLEAN.replace("1234.5", "\"1,234.5\""),
        format!("sep=|\n{}", CLEAN.replace(',', "|")),
        CLEAN.replace(',', " , ").replace("lab ", "LAB").replace("value", "Value"),
        CLEAN.replace("1.25", "１．２５").replace("<0.01", "＜0.01"),
    ];
    for form in &forms {
        assert_eq!(results(form), EXPECTED, "{form}");
    }
}

#[test]
fn encodings_and_languages() {
    let marked = format!("\u{feff}{CLEAN}");
    let chinese = CLEAN.replace("lab,material,value", "实验室,样品,测定结果");
    let russian = CLEAN.replace("lab,material,value", "Лаборатория,Проба,Результат");
    let forms = [
        marked.clone().into_bytes(),
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(CLEAN, u16::to_le_bytes),
    ];
    let legacy = [
        GB18030.encode(&chinese).0.into_owned(),
        WINDOWS_1251.encode(&russian).0.into_owned(),
        chinese.clone().into_bytes(),
        russian.clone().into_bytes(),
    ];
    for form in forms.iter().chain(&legacy) {
        assert_eq!(results(form), EXPECTED, "{form:?}");
    }
    assert_eq!(
        results(WINDOWS_1252.encode("lab,material,value (µmol/mol)\nMünchen,A,1.5\n").0),
        ["München A 1.5 µmol/mol"]
    );
}

#[test]
fn titles_gaps_units_and_footers() {
    let decorated = format!(
        "Round robin 3\nLab: all\n\n{}\n\nChecked by Li\n",
        CLEAN.replace("\nsouth,A,1234", "\n,,\nsouth,A,1234")
    );
    let shifted: String = CLEAN.lines().map(|line| format!(",{},,\n", line.replacen(',', ",,", 1))).collect();
    for form in [decorated, shifted, format!("{CLEAN}Mean,,412.4\n")] {
        assert_eq!(results(&form), EXPECTED, "{form}");
    }
    for header in ["value (mol%)", "value [mol%]", "value\n,,mol%"] {
        assert_eq!(results(CLEAN.replace("value", header)), EXPECTED.map(|line| format!("{line} mol%")), "{header}");
    }
}

#[test]
fn wide_tables() {
    assert_eq!(results("lab,material,rep 1,rep 2,mean\nnorth,A,1.25,1.5,1.375\nsouth,A,1234.5,<0.01,\n"), EXPECTED);
    assert_eq!(results("material,north,south\nA,1.25,1234.5\nA,1.5,<0.01\n"), EXPECTED);
    assert_eq!(results("lab,A,B\nnorth,1,2\nsouth,3,\n"), ["north A 1.0", "north B 2.0", "south A 3.0"]);
    assert_eq!(
        results("lab,A,,B,\n,1,2,1,2\nnorth,1,2,3,4\n"),
        ["north A 1.0", "north A 2.0", "north B 3.0", "north B 4.0"]
    );
    assert_eq!(
        results("lab,material,methane (%),乙烷\nnorth,A,91.1,4.2\n"),
        ["north A methane 91.1 %", "north A 乙烷 4.2"]
    );
}

#[test]
fn what_was_not_detected_is_no_zero() {
    for word in ["n.d.", "ND", "未检出", "н/о"] {
        assert_eq!(
            read_with(format!("lab,material,value\na,A,{word}\n"), &Options::default()).clean()[0].reading,
            Reading::NotDetected
        );
    }
}

#[test]
fn a_column_shows_its_decimal_mark_or_the_flag_must() {
    assert_eq!(results("lab;value\na;999.5\nb;1,234.5\nc;1,234\n"), ["a 999.5", "b 1234.5", "c 1234.0"]);
    assert_eq!(results("lab;value\na;0,435\nb;1,234\n"), ["a 0.435", "b 1.234"]);
    let doubtful = "lab;value\na;1,234\n";
    read_with(doubtful, &Options::default())
        .refuses("file, row 2, column \"value\": \"1,234\" may mean 1.234 or 1234; say which with --decimal");
    assert_eq!(
        read_with(doubtful, &Options { decimal: "comma".parse().ok(), ..Options::default() }).clean()[0].reading,
        Reading::Value(1.234)
    );
}

#[test]
fn columns_are_mapped_by_flag() {
    let table = "Site,Gas,Reading\nnorth,A,1.5\n";
    read_with(table, &Options::default()).refuses("map them like --column lab=Site");
    let columns = ["lab=Site", "material=Gas", "value=Reading"].map(|rule| rule.parse().unwrap()).into();
    assert_eq!(read_with(table, &Options { columns, ..Options::default() }).clean()[0].lab, "north");
}

#[test]
fn workbooks_with_merged_cells_and_a_sheet_for_each_lab() {
    for name in ["table.xls", "table.ods"] {
        assert_eq!(results(std::fs::read(sample(name)).unwrap()), EXPECTED, "{name}");
    }
    let mut merged = Workbook::new();
    let mut by_lab = Workbook::new();
    let sheet = merged.add_worksheet();
    sheet
        .merge_range(0, 0, 0, 2, "Round robin 3", &Format::new())
        .unwrap()
        .write_row(2, 0, ["Lab", "Material", "Value"])
        .unwrap();
    sheet
        .merge_range(3, 0, 4, 0, "north", &Format::new())
        .unwrap()
        .merge_range(5, 0, 6, 0, "south", &Format::new())
        .unwrap();
    sheet
        .merge_range(3, 1, 6, 1, "A", &Format::new())
        .unwrap()
        .write_column(3, 2, [1.25, 1.5, 1234.5])
        .unwrap()
        .write(6, 2, "<0.01")
        .unwrap();
    for (lab, values) in [("north", ["1.25", "1.5"]), ("south", ["1234.5", "<0.01"])] {
        by_lab
            .add_worksheet()
            .set_name(lab)
            .unwrap()
            .write_row_matrix(0, 0, [["material", "value"], ["A", values[0]], ["A", values[1]]])
            .unwrap();
    }
    by_lab.add_worksheet().set_name("Notes").unwrap().write(0, 0, "Sent on Monday").unwrap();
    for mut workbook in [merged, by_lab] {
        assert_eq!(results(workbook.save_to_buffer().unwrap()), EXPECTED);
    }
}

#[test]
fn what_looks_the_same_is_the_same_and_damage_is_told() {
    assert_eq!(results("lab,value\nCafe\u{301},４．２９０\nCaf\u{e9},4\n"), ["Caf\u{e9} 4.0", "Caf\u{e9} 4.29"]);
    assert_eq!(results("lab,value\nＱＣ－１,4\n"), ["QC-1 4.0"]);
    let damaged = [CLEAN.replace("north", "第一实验室化验").as_bytes(), b"b\xe9,A,1\n"].concat();
    assert!(read_with(damaged, &Options::default()).remarks.contains("some bytes that are not UTF-8"));
    let bare =
        collect(|sink| read::runs(&file("time,lab,instrument,method,component,area\n"), &Options::default(), sink));
    assert!(bare.remarks.contains("holds no runs"));
}
