//! Peak tables as data systems print them, made up after their layouts; and files that can't be read.

use serde_json::json;

use super::*;

fn runs(text: &str) -> Vec<Value> {
    read_runs(&file(text), &Options { time: Some("2026-03-02".to_owned()), ..filling() }).clean()
}

/// The name, the channel, the time and the area of each peak that has an area.
fn peaks(run: &Value) -> Value {
    let found = run["peaks"].as_array().unwrap().iter().filter(|peak| peak["area"] != 0.0);
    found.map(|peak| json!([peak["component"], peak["channel"], peak["rt"], peak["area"]])).collect()
}

#[test]
fn peak_tables_keep_their_names_and_channels() {
    let openlab = "Sample name:,S-1\nSignal:,FID1A\nRT [min],Type,Width [min],Area,Height,Area%,Name\n1.5,BB,0.1,900,90,100,Methane\n,,Sum,900,,,\n\
        Signal:,TCD2B\nRT [min],Type,Width [min],Area,Height,Area%,Name\n2.5,BB,0.1,70,7,100,Nitrogen\n,,Sum,70,,,\n";
    let ezchrom = "Sample ID:\tS-1\nFID1A Results\nPk #\tName\tRetention Time\tArea\n1\tMethane\t1.5\t900\nTotals\t\t\t900\n\
        TCD2B Results\nPk #\tName\tRetention Time\tArea\n1\tNitrogen\t2.5\t70\nTotals\t\t\t70\n";
    let empower = "SampleName\tChannel\tName\tRetention Time\tArea\tPeak Type\nS-1\tFID1A\tMethane\t1.5\t900\tFound\nS-1\tTCD2B\tNitrogen\t2.5\t70\tFound\nS-1\tTCD2B\tHelium\t0.9\t\tMissing\n";
    let chromeleon = "Injection Name:\tS-1\nNo.\tPeak Name\tRetention Time\tArea\n\t\tmin\tpA*min\nFID1A\tFID1A\tFID1A\tFID1A\nn.a.\tEthane\tn.a.\tn.a.\n1\tMethane\t1.5\t900\nTotal:\t\t\t900\n\
        No.\tPeak Name\tRetention Time\tArea\n\t\tmin\tmV*min\nTCD2B\tTCD2B\tTCD2B\tTCD2B\n1\tNitrogen\t2.5\t70\nTotal:\t\t\t70\n";
    let clarity = "Sample: S-1\nResult Table (ESTD - S-1 - FID1A)\n;Reten. Time [min];Area [mV.s];Height [mV];Area [%];Compound Name\n1;1,5;900,0;90,0;100,0;Methane\n;Total;900,0;90,0;100,0;\n\
        Result Table (ESTD - S-1 - TCD2B)\n;Reten. Time [min];Area [mV.s];Height [mV];Area [%];Compound Name\n1;2,5;70,0;7,0;100,0;Nitrogen\n;Total;70,0;7,0;100,0;\n";
    for table in [openlab, ezchrom, empower, chromeleon, clarity] {
        let [run] = &runs(table)[..] else { panic!("not one run: {:#?}", runs(table)) };
        assert_eq!(peaks(run), json!([["Methane", "FID1A", 1.5, 900.0], ["Nitrogen", "TCD2B", 2.5, 70.0]]), "{table}");
        assert_eq!(run["sample"], "S-1", "{table}");
    }
    let n2000 = "分析结果表\n峰号\t峰名\t保留时间\t峰高\t峰面积\t含量\n1\t甲烷\t1.5\t90\t900\t92.8\n2\t\t2.5\t7\t70\t7.2\n总计\t\t\t97\t970\t100\n";
    assert_eq!(peaks(&runs(n2000)[0]), json!([["甲烷", null, 1.5, 900.0], [null, null, 2.5, 70.0]]));
}

#[test]
fn a_sequence_has_a_run_for_each_data_file_or_each_name_that_is_written_once() {
    for header in ["Injection Data File Name", "Sample Name"] {
        for again in [["a", "b"], ["", ""]] {
            let table = format!("{header},RT,Area\na,1.5,900\n{},2.5,70\nb,1.6,800\n{},2.6,60\n", again[0], again[1]);
            assert_eq!(
                runs(&table).iter().map(|run| run["peaks"].as_array().unwrap().len()).collect::<Vec<_>>(),
                [2, 2],
                "{table}"
            );
        }
    }
}

#[test]
fn chemstations_multiplier_scales_as_its_dilution_does_and_an_overload_is_a_fault() {
    let report =
        encoding_rs::WINDOWS_1252.decode(&std::fs::read(sample("chemstation-text.txt")).unwrap()).0.into_owned();
    let with = |lines: &str| runs(&report.replacen("Signal 1", &format!("{lines}\nSignal 1"), 1)).remove(0);
    assert_eq!(with("Multiplier : 2.5000")["conditions"]["dilution"], 2.5);
    assert!(with("Warning : Detector overload in peak 1")["fault"].is_string());
    assert!(with("Warning : Amount out of range of the calibration")["fault"].is_null());
}

#[test]
fn the_afternoon_is_kept_in_every_script_or_the_time_is_refused() {
    let time = |text: &str| read::parse_time(text, None, Some(&jiff::tz::TimeZone::UTC)).map(|time| time.to_string());
    let spellings = [
        "2026-03-14 오후 3:14:05",
        "2026/03/14 午後 3:14:05",
        "14/03/2026 03:14:05 p.\u{a0}m.",
        "14/3/2026 3:14:05 μμ",
        "14/03/2026 03:14:05 م",
        "14/03/2026 3:14:05 CH",
        "14.03.2026 ÖS 3:14:05",
    ];
    for text in spellings {
        assert_eq!(time(text).as_deref(), Ok("2026-03-14T15:14:05Z"), "{text}");
    }
    assert!(time("2026-03-14 popołudnie 3:14:05").is_err());
}

#[test]
fn a_file_that_is_not_read_is_called_by_its_name() {
    let zip_of = |name: &str| {
        let mut archive = zip::ZipWriter::new(std::io::Cursor::new(Vec::new()));
        archive.start_file(name, zip::write::SimpleFileOptions::default()).unwrap();
        archive.finish().unwrap().into_inner()
    };
    let compound_of = |storage: &str| {
        let mut file = cfb::CompoundFile::create(std::io::Cursor::new(Vec::new())).unwrap();
        file.create_storage(storage).unwrap();
        file.into_inner().into_inner()
    };
    let cases = [
        (zip_of("injection.acmd"), "Agilent OpenLab"),
        (zip_of("runs.zip/"), "no file to read"),
        (compound_of("LSS Raw Data"), "Shimadzu"),
        (compound_of("Detector Data"), "EZChrom"),
        (b"\x03179\0\0\0\0".to_vec(), "signal file of Agilent ChemStation"),
        (b"%PDF-1.7".to_vec(), "is a PDF"),
    ];
    for (bytes, name) in cases {
        read_runs(&file(bytes), &filling()).refuses(name);
    }
}
