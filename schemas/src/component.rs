//! The catalogue of components: their ids, the names people give them, and their atoms.

pub(crate) mod spelling;

use std::sync::LazyLock;

use foldhash::HashMap;

use crate::Text;

/// What is known of a component whatever the method.
#[derive(Debug, Clone)]
pub struct Substance {
    pub id: Text,
    /// `None` for a group of compounds, such as `hexanes-plus`.
    pub formula: Option<Formula>,
    pub aliases: Vec<&'static str>,
}

/// The atoms of a molecule that the methods count, and its molar mass in g/mol.
#[derive(Debug, Clone, Copy, PartialEq, Default)]
pub struct Formula {
    pub carbon: u16,
    pub hydrogen: u16,
    pub sulfur: u16,
    pub molar_mass: f64,
}

/// Atomic masses as ISO 6976:2016 has them.
pub const CARBON_MASS: f64 = 12.0107;
pub const SULFUR_MASS: f64 = 32.065;
const ATOMIC_MASSES: [(&str, f64); 10] = [
    ("C", CARBON_MASS),
    ("H", 1.00794),
    ("N", 14.0067),
    ("O", 15.9994),
    ("S", SULFUR_MASS),
    ("He", 4.002602),
    ("Ne", 20.1797),
    ("Ar", 39.948),
    ("F", 18.9984),
    ("Cl", 35.453),
];

impl Formula {
    /// Reads a sum formula such as `C2H6S`.
    pub fn parse(text: &str) -> Option<Self> {
        let mut formula = Self::default();
        let mut rest = text;
        while !rest.is_empty() {
            let matching = ATOMIC_MASSES.iter().filter(|(symbol, _)| rest.starts_with(symbol));
            let &(symbol, mass) = matching.max_by_key(|(symbol, _)| symbol.len())?;
            let after = rest[symbol.len()..].trim_start_matches(|c: char| c.is_ascii_digit());
            let digits = &rest[symbol.len()..rest.len() - after.len()];
            let count: u16 = if digits.is_empty() { 1 } else { digits.parse().ok()? };
            match symbol {
                "C" => formula.carbon = formula.carbon.checked_add(count)?,
                "H" => formula.hydrogen = formula.hydrogen.checked_add(count)?,
                "S" => formula.sulfur = formula.sulfur.checked_add(count)?,
                _ => {}
            }
            formula.molar_mass += mass * f64::from(count);
            rest = after;
        }
        (formula.molar_mass > 0.0).then_some(formula)
    }
}

/// Every component that assayline knows by name.
pub(crate) static CATALOGUE: LazyLock<Vec<Substance>> = LazyLock::new(|| {
    let rows = include_str!("../data/components.txt").lines().filter(|line| !line.starts_with('#'));
    rows.filter_map(|row| {
        let mut cells = row.split('|').map(str::trim);
        Some(Substance { id: cells.next()?.into(), formula: Formula::parse(cells.next()?), aliases: cells.collect() })
    })
    .collect()
});

static BY_NAME: LazyLock<HashMap<String, &'static Substance>> = LazyLock::new(|| {
    let names = |substance: &'static Substance| {
        substance.aliases.iter().copied().chain([substance.id.as_str()]).map(move |name| (fold(name), substance))
    };
    CATALOGUE.iter().flat_map(names).collect()
});

/// The component that a name, formula or CAS number stands for.
///
/// ```
/// assert_eq!(assayline_schemas::component::find("Азот").map(|found| found.id.as_str()), Some("nitrogen"));
/// ```
pub fn find(name: &str) -> Option<&'static Substance> {
    spelling::resolve(name, &|name| BY_NAME.get(&fold(name)).copied())
}

impl spelling::Named for &Substance {
    fn id(&self) -> &str {
        &self.id
    }

    fn formula(&self) -> Option<Formula> {
        self.formula
    }
}

/// As [`find`], where the analyte may be anything: there `Co` is cobalt, not carbon monoxide.
pub fn find_among_any(name: &str) -> Option<&'static Substance> {
    let exact = |name: &str| if is_element_symbol(name.trim()) { None } else { BY_NAME.get(&fold(name)).copied() };
    spelling::resolve(name, &exact)
}

pub(crate) fn is_element_symbol(name: &str) -> bool {
    name.len() <= 2 && name.bytes().all(|byte| byte.is_ascii_alphabetic())
}

/// A name without what people vary freely: case, spaces, hyphens, subscripts, full-width forms and `ph` for `f`.
pub fn fold(name: &str) -> String {
    if !name.is_ascii() {
        return fold_unicode(name);
    }
    let mut folded = name.to_ascii_lowercase();
    folded.retain(|c| !matches!(c, '-' | '_' | ',' | '.') && !c.is_whitespace());
    // A formula has no `ph` to replace.
    let is_formula = folded.contains(|c: char| c.is_ascii_digit());
    if !is_formula && folded.contains("sulph") { folded.replace("sulph", "sulf") } else { folded }
}

fn fold_unicode(name: &str) -> String {
    let plain = name.chars().map(narrow).flat_map(char::to_lowercase).filter_map(|c| match c {
        '-' | '_' | ',' | '.' | '\u{2010}'..='\u{2015}' | '\u{200b}' | '\u{feff}' => None,
        c if c.is_whitespace() => None,
        '₀'..='₉' => char::from_digit(c as u32 - '₀' as u32, 10),
        '³' => Some('3'),
        '⁺' | '₊' => Some('+'),
        'ё' => Some('е'),
        c => Some(c),
    });
    let folded: String = plain.collect();
    // A formula typed on a Russian keyboard has Cyrillic letters that look Latin: СО2, Н2S, С6+.
    let has_digit = folded.contains(|c: char| c.is_ascii_digit());
    let is_formula = has_digit && folded.chars().all(|c| c.is_ascii() || "сно".contains(c));
    if is_formula {
        return folded.replace('с', "c").replace('н', "h").replace('о', "o");
    }
    if folded.contains("sulph") { folded.replace("sulph", "sulf") } else { folded }
}

/// The ASCII form of a full-width character.
pub fn narrow(c: char) -> char {
    match c {
        '\u{ff01}'..='\u{ff5e}' => char::from_u32(c as u32 - 0xfee0).unwrap_or(c),
        _ => c,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ascii_is_folded_as_any_other_text() {
        for letter in (0..128).map(char::from) {
            for name in [format!("Sul{letter}phide"), format!("{letter}C6+")] {
                assert_eq!(fold(&name), fold_unicode(&name), "{name:?}");
            }
        }
    }

    #[test]
    fn names_as_labs_write_them() {
        let cases = [
            ("CH₄", "methane"),
            ("甲烷", "methane"),
            ("74-82-8", "methane"),
            ("i-C4H10", "isobutane"),
            ("iso-Butane", "isobutane"),
            ("н-Бутан", "n-butane"),
            ("СО2", "carbon-dioxide"),
            ("Ｃ６＋", "hexanes-plus"),
            ("Hydrogen Sulphide", "hydrogen-sulfide"),
            ("2,2-Dimethylbutane", "2-2-dimethylbutane"),
        ];
        for (name, id) in cases {
            assert_eq!(find(name).map(|found| found.id.as_str()), Some(id), "{name}");
        }
    }

    #[test]
    fn names_as_data_systems_write_them() {
        let cases = [
            ("hexanes-plus", "C6+ 47/35/17|C6+ (57/28/14)|n-Hexane+|nC6+|C6及以上|己烷及以上|Hexanes (C6+)|С6+высшие"),
            ("heptanes-plus", "n-Heptane plus|C7 and heavier"),
            ("octanes-plus", "C8及以上|正辛烷+"),
            ("methane", "甲烷(CH4)|甲烷（CH₄）|甲烷CH4|Methane [C1]|CH4 (Methane)|Methane, CH4|Methane_FID"),
            ("propane", "Propane (C3)|Пропан (С3Н8)"),
            ("isobutane", "i-Butane (C4H10)|C4H10 (isobutane)|iso-Butane (iC4)"),
            ("ethylene", "Ethylene (C2)"),
            ("carbon-dioxide", "Carbon Dioxide CO2|二氧化碳 CO2"),
            ("n-methyldiethanolamine", "MDEA|N-甲基二乙醇胺(MDEA)"),
            ("ethanolamine", "MEA"),
            ("triethylene-glycol", "TEG"),
            ("n-butyl-mercaptan", "1-Butanethiol"),
            ("sec-butyl-mercaptan", "s-BuSH"),
            ("isobutyl-mercaptan", "i-Butyl Mercaptan"),
        ];
        for (id, names) in cases {
            for name in names.split('|') {
                assert_eq!(find(name).map(|found| found.id.as_str()), Some(id), "{name}");
            }
        }
    }

    #[test]
    fn a_name_with_a_part_that_is_not_understood_names_nothing() {
        let names = "Butane (iso)|H2S (mg/m3)|Methane (C2H6)|Cyclopropane (C3H6)|Propane+|C6-C7|CO2 ratio|N2 + CH4|()";
        for name in names.split('|') {
            assert!(find(name).is_none(), "{name}");
        }
        assert!(find_among_any("Co (TCD)").is_none());
    }

    #[test]
    fn a_formula_that_isomers_share_names_nothing() {
        assert!(["C4H10", "C5H12", "C2H6S"].iter().all(|formula| find(formula).is_none()));
    }

    #[test]
    fn no_name_stands_for_two_components() {
        for substance in CATALOGUE.iter() {
            for name in substance.aliases.iter().copied().chain([substance.id.as_str()]) {
                assert_eq!(find(name).unwrap().id, substance.id, "{name}");
            }
        }
    }

    #[test]
    fn every_cas_number_has_its_check_digit() {
        let is_cas =
            |name: &&&str| name.matches('-').count() == 2 && name.bytes().all(|b| b == b'-' || b.is_ascii_digit());
        let numbers: Vec<_> = CATALOGUE.iter().flat_map(|substance| &substance.aliases).filter(is_cas).collect();
        assert!(numbers.len() > 70);
        for number in numbers {
            let digits: Vec<u32> = number.chars().rev().filter_map(|c| c.to_digit(10)).collect();
            assert_eq!(
                digits[1..].iter().zip(1..).map(|(digit, weight)| digit * weight).sum::<u32>() % 10,
                digits[0],
                "{number}"
            );
        }
    }
}
