//! Modbus register maps, without a device.

use assayline_ingest::modbus::{Analysis, RegisterMap};
use serde_json::json;

use super::*;

fn map(keys: &str) -> Result<RegisterMap, String> {
    RegisterMap::parse(&format!(
        "lab = \"a\"\ninstrument = \"b\"\nmethod = \"generic\"\naddress = \"127.0.0.1:502\"\n{keys}"
    ))
}

fn analyse(map: &RegisterMap, contents: &[u32], last: Option<&Analysis>) -> Result<Option<Analysis>, String> {
    map.analysis(
        &map.registers().into_iter().zip(contents.iter().copied()).collect(),
        last,
        "2026-10-25T01:45:00Z".parse().unwrap(),
    )
}

fn run(analysis: Result<Option<Analysis>, String>) -> Value {
    serde_json::from_str(&analysis.unwrap().unwrap().run).unwrap()
}

#[test]
fn a_float_in_any_word_order_or_in_one_enron_register() {
    // 91.14 is 0x42B647AE.
    let orders = [
        ("abcd", [0x42B6, 0x47AE]),
        ("cdab", [0x47AE, 0x42B6]),
        ("badc", [0xB642, 0xAE47]),
        ("dcba", [0xAE47, 0xB642]),
    ];
    let maps = orders
        .map(|(order, words)| (format!("word_order = {order:?}"), words))
        .into_iter()
        .chain([("enron = true".to_owned(), [0x42B6_47AE, 0])]);
    for (key, contents) in maps {
        let map = map(&format!(
            "{key}\nvalues = {{ first = {{ register = 7001, type = \"f32\" }}, components = [\"methane\"] }}"
        ))
        .unwrap();
        assert_eq!(run(analyse(&map, &contents, None))["values"], json!({ "methane": 91.14 }), "{key}");
    }
}

#[test]
fn an_analysis_is_new_by_its_counter_or_its_values() {
    let map = map("counter = { register = 0 }\nbusy = { register = 1 }\nvalues = { first = { register = 2, divide_by = 100 }, components = [\"methane\"] }").unwrap();
    let first = analyse(&map, &[7, 0, 9114], None).unwrap();
    let is_new = |contents: [u32; 3]| analyse(&map, &contents, first.as_ref()).unwrap().is_some();
    assert_eq!(
        [[7, 0, 9114], [8, 0, 9114], [7, 0, 9115], [8, 1, 9115], [8, 0, 0]].map(is_new),
        [false, true, true, false, false]
    );
}

#[test]
fn the_daniel_example_reads_codes_status_and_a_repeated_hour() {
    let text = std::fs::read_to_string(sample("../../../examples/modbus/daniel-2251.toml"))
        .unwrap()
        .replace("Asia/Shanghai", "Europe/Berlin");
    let map = RegisterMap::parse(&text).unwrap();
    let mut registers: assayline_ingest::modbus::Registers =
        map.registers().into_iter().map(|register| (register, 0)).collect();
    registers.extend([
        (3001, 100),
        (3002, 101),
        (3003, 199),
        (3004, 255),
        (3034, 2),
        (3041, 10),
        (3042, 25),
        (3043, 26),
        (3044, 2),
        (3045, 40),
        (3047, 4),
        (3059, 1),
    ]);
    registers.extend(
        [(7001, 95.0f32), (7002, 4.5), (7003, 0.5), (7038, 99.8)].map(|(register, value)| (register, value.to_bits())),
    );
    let at = |registers: &_, now: &str| run(map.analysis(registers, None, now.parse().unwrap()));
    let found = at(&registers, "2026-10-25T01:45:00Z");
    assert_eq!(
        json!([found["kind"], found["stream"], found["raw_total"], found["fault"]]),
        json!(["sample", "2", 99.8, "register 3047 is 0x0004"])
    );
    assert_eq!(found["values"], json!({ "methane": 95.0, "ethane": 4.5, "code-199": 0.5 }));
    assert_eq!(
        [&found["time"], &at(&registers, "2026-10-25T00:45:00Z")["time"]],
        ["2026-10-25T01:40:00Z", "2026-10-25T00:40:00Z"]
    );
    registers.insert(3059, 0);
    assert_eq!(at(&registers, "2026-10-25T01:45:00Z")["kind"], "calibration");
}

#[test]
fn a_wrong_map_or_a_wrong_reading_is_named() {
    assert!(
        map("word_ordr = \"abcd\"")
            .unwrap_err()
            .starts_with("line 5: unknown field `word_ordr`; did you mean `word_order`?")
    );
    assert!(
        map("offset = 40001\nvalues = { first = { register = 1 }, components = [\"x\"] }")
            .unwrap_err()
            .contains("below `offset`")
    );
    let floats = map("values = { first = { register = 0, type = \"f32\" }, components = [\"methane\"] }").unwrap();
    assert!(analyse(&floats, &[0x7FC0, 0], None).unwrap_err().contains("methane reads as NaN; check the map's"));
}

#[test]
fn a_device_that_closes_an_idle_link_loses_no_poll() {
    use std::io::{Read, Write};
    let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap().to_string();
    std::thread::spawn(move || {
        for mut link in listener.incoming().flatten() {
            // A poll is two reads of two registers. Then the link is closed.
            for _ in 0..2 {
                let mut request = [0; 12];
                link.read_exact(&mut request).unwrap();
                let answer = [&request[..4], &[0, 7], &request[6..8], &[4, 0x42, 0xB6, 0x47, 0xAE]].concat();
                link.write_all(&answer).unwrap();
            }
        }
    });
    let map = RegisterMap::parse(&format!(
        r#"lab = "a"
        instrument = "b"
        method = "generic"
        address = "{address}"
        values = {{ first = {{ register = 100, type = "f32" }}, components = ["methane"] }}"#
    ))
    .unwrap();
    let mut device = assayline_ingest::modbus::Device::new(map).unwrap();
    for _ in 0..3 {
        assert_eq!(device.read(), Ok(Some([(100, 0x42B6), (101, 0x47AE)].into())));
    }
}
