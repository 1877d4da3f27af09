//! Instruments' exports. Each file in `tests/samples` is made up, and holds the same injection.

use serde_json::json;

use super::*;

const SAMPLES: [&str; 7] = [
    "chemstation-text.txt",
    "chemstation-xml.xml",
    "shimadzu.txt",
    "totalchrom.TX0",
    "fusion.json",
    "allotrope.json",
    "andi.cdf",
];

fn bytes(name: &str) -> Vec<u8> {
    std::fs::read(sample(name)).unwrap()
}

fn text(name: &str) -> String {
    encoding_rs::WINDOWS_1252.decode(&bytes(name)).0.into_owned()
}

#[track_caller]
fn holds_the_injection(input: &Input) {
    let runs = read_runs(input, &filling()).clean();
    let peaks = json!([
        { "component": "CH4", "channel": "TCD1 A", "rt": 1.5, "area": 76500.5, "height": 9000.5 },
        { "channel": "TCD1 A", "rt": 2.75, "area": 540.25, "height": 60.25 },
        { "component": "C3H8", "channel": "TCD1 A", "rt": 3.0, "area": 0.0, "height": 0.0 },
    ]);
    let found: Vec<Value> =
        runs.iter().map(|run| json!([run["sample"], run["time"], run["instrument"], run["peaks"]])).collect();
    assert_eq!(found, [json!(["S-118", "2026-03-02T08:10:00Z", "gc-1", peaks])], "{}", input.name);
}

#[test]
fn every_format_gives_the_same_injection() {
    for name in SAMPLES.iter().chain(&["chemstation.D", "chemstation.D/Report00.CSV"]) {
        holds_the_injection(&Input::open(&sample(name)).unwrap());
    }
    assert!(read_runs(&file(bytes("andi.cdf")), &filling()).remarks.contains("assumed to be in seconds"));
}

#[test]
fn no_break_spaces_are_spaces_and_a_table_that_is_not_found_is_told() {
    let report = text("chemstation-text.txt");
    holds_the_injection(&file(report.replace("  ", "\u{a0}\u{a0}")));
    assert!(read_runs(&file(report.replace("RetTime", "Tiempo?")), &filling()).remarks.contains("no peaks were found"));
}

#[test]
fn other_locales_give_it_too() {
    let with_commas =
        |name: &str| regex::Regex::new(r"(\d)\.(\d)").unwrap().replace_all(&text(name), "$1,$2").into_owned();
    let in_chinese = [
        ("Data File", "数据文件"),
        ("Sample Name", "样品名称"),
        ("Injection Date", "进样日期"),
        ("02-Mar-26 8:10:00 AM", "2026-3-2 上午 08:10:00"),
        ("Signal 1", "信号 1"),
    ];
    let headers = [
        ("RetTime ", "保留时间"),
        ("  Area  ", " 峰面积 "),
        ("Height", " 峰高 "),
        ("Name", "名称"),
        ("Totals", "总量"),
        ("End of Report", "报告结束"),
    ];
    let chinese =
        in_chinese.iter().chain(&headers).fold(text("chemstation-text.txt"), |text, (old, new)| text.replace(old, new));
    let shimadzu = [
        with_commas("shimadzu.txt"),
        with_commas("shimadzu.txt").replace('\t', ";"),
        text("shimadzu.txt").replace('\t', ","),
    ];
    for form in shimadzu.into_iter().chain([
        with_commas("chemstation-text.txt"),
        chinese,
        text("totalchrom.TX0").replace(',', ";").replace('.', ","),
    ]) {
        holds_the_injection(&Input::from_bytes(&form, form.as_bytes()));
    }
    let unquoted = text("shimadzu.txt").replace('\t', ",").replace("CH4", "2,2-DMB");
    assert_eq!(read_runs(&file(unquoted), &filling()).clean()[0]["peaks"][0]["component"], "2,2-DMB");
}

#[test]
fn a_file_cut_off_anywhere_never_gives_other_peaks() {
    for name in SAMPLES {
        let whole = bytes(name);
        let peaks = |length: usize| {
            read_runs(&file(&whole[..length]), &filling())
                .found
                .iter()
                .map(|run| run["peaks"].clone())
                .collect::<Vec<_>>()
        };
        let all = peaks(whole.len());
        for length in (0..whole.len()).step_by(3) {
            assert!(peaks(length).is_empty() || peaks(length) == all, "{name} at {length}");
        }
        read_runs(&file(&whole[..whole.len() * 7 / 10]), &filling()).refuses("cut off");
    }
    read_runs(&file(text("shimadzu.txt").replace("Peaks\t3", "Peaks\t7")), &filling())
        .refuses("line 14: the file is cut off: the table declares 7 peaks and holds 3");
    read_runs(&file(text("chemstation-text.txt").replace("BB S ", "BB S")), &filling())
        .refuses("line 17: the figures do not line up");
    read_runs(&file(bytes("chemstation.D/Report00.CSV")), &filling())
        .refuses("REPORT01.CSV, which holds peaks, is not beside it");
}

#[test]
fn one_injection_has_one_id_in_every_form_and_a_dilution_is_kept() {
    let id = |name| read_runs(&Input::open(&sample(name)).unwrap(), &filling()).clean()[0]["id"].clone();
    assert_eq!(["chemstation.D", "chemstation-text.txt", "chemstation-xml.xml"].map(id), ["20260302T081000Z"; 3]);
    let diluted = text("totalchrom.TX0").replace("Factor:\",1.00", "Factor:\",2,50");
    assert_eq!(read_runs(&file(diluted), &filling()).clean()[0]["conditions"]["dilution"], 2.5);
}

mod with_shared {
    use super::*;

    #[test]
    #[ignore = "needs ../shared"]
    fn the_vendors_own_files_give_their_expected_peaks() {
        let folder = sample("../../../../shared/data/exports");
        assert!(folder.exists(), "this test needs ../shared/data/exports");
        let files = assayline_ingest::folder::files(&folder).unwrap();
        let exports: Vec<&str> =
            files.iter().filter_map(|path| path.to_str()?.strip_suffix(".expected.json")).collect();
        assert!(exports.len() >= 26, "../shared lacks exports: only {} were found", exports.len());
        for path in exports {
            // Nothing in these files shows the order of their dates.
            let is_day_first = path.contains("day-first") || path.contains("totalchrom");
            let date_order = is_day_first.then_some(read::DateOrder::DayFirst);
            let read = read_runs(
                &Input::open(path.as_ref()).unwrap(),
                &Options { is_lenient: true, date_order, ..Options::default() },
            );
            assert!(!read.remarks.contains("add up to"), "{}", read.remarks);
            let expected: Value =
                serde_json::from_slice(&std::fs::read(format!("{path}.expected.json")).unwrap()).unwrap();
            let runs = read.clean();
            let list = |list: &Value| list.as_array().cloned().unwrap_or_default();
            assert_eq!(runs.len(), list(&expected["runs"]).len(), "{path}");
            for (run, expected) in runs.iter().zip(list(&expected["runs"])) {
                let instant = |time: &Value| {
                    time.as_str()
                        .map(|text| text.parse::<jiff::Timestamp>().map_or(text.to_owned(), |time| time.to_string()))
                };
                assert_eq!(
                    (&run["sample"], instant(&run["time"]), list(&run["peaks"]).len()),
                    (&expected["sample"], instant(&expected["time"]), list(&expected["peaks"]).len()),
                    "{path}"
                );
                for (peak, wanted) in list(&run["peaks"]).iter().zip(list(&expected["peaks"])) {
                    let is_same = |field: &str| {
                        peak[field]
                            .as_f64()
                            .zip(wanted[field].as_f64())
                            .map_or(peak[field] == wanted[field], |(a, b)| (a - b).abs() <= 1e-6 * b.abs())
                    };
                    assert!(
                        ["component", "channel", "rt", "area", "height"].into_iter().all(is_same),
                        "{path}: {peak} is not {wanted}"
                    );
                }
            }
        }
    }
}
