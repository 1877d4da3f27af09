//! Units of concentration, and which of them convert.

use crate::component::{fold, narrow};

#[derive(Debug, Clone, Copy, PartialEq)]
enum Quantity {
    /// `%` or `ppm`, which say neither mole nor mass, and so mean the other unit's kind of fraction.
    Fraction,
    MoleFraction,
    MassFraction,
    MassPerVolume,
    AmountPerVolume,
}

/// What a unit measures, and its size as a power of ten.
fn classify(unit: &str) -> Option<(Quantity, i32)> {
    if let Some(known) = by_folded_name(unit) {
        return Some(known);
    }
    // Folding to lower case would turn mega into milli. `Mg/L` is taken for `mg/L`, since no litre holds a tonne.
    if unit.trim_start().starts_with("Mg") && !unit.to_lowercase().ends_with('l') {
        return None;
    }
    if let Some(power) = power_of_ten(unit) {
        return Some(power);
    }
    let folded = fold(unit).replace(['µ', 'μ'], "u").replace(['(', ')', '^'], "");
    by_folded_name(&with_slash(&folded))
}

fn by_folded_name(name: &str) -> Option<(Quantity, i32)> {
    use Quantity::*;
    Some(match name {
        "%" | "percent" => (Fraction, -2),
        "ppm" | "млн1" | "млн⁻¹" => (Fraction, -6),
        "ppb" | "млрд1" | "млрд⁻¹" => (Fraction, -9),
        "mol/mol" | "molefraction" | "molarfraction" | "摩尔分数" | "молярнаядоля" | "мольнаядоля" => {
            (MoleFraction, 0)
        }
        "mol%" | "mole%" | "%mol" | "%mol/mol" | "cmol/mol" | "мол%" | "%мол" | "摩尔%" => (MoleFraction, -2),
        "mmol/mol" => (MoleFraction, -3),
        "ppmv" | "ppmmol" | "umol/mol" => (MoleFraction, -6),
        "ppbv" | "nmol/mol" => (MoleFraction, -9),
        "g/g" | "kg/kg" | "massfraction" | "质量分数" | "массоваядоля" => (MassFraction, 0),
        "mass%" | "%mass" | "wt%" | "%wt" | "%m/m" | "%w/w" | "g/100g" | "масс%" | "%масс" | "质量%" => {
            (MassFraction, -2)
        }
        "g/kg" | "mg/g" => (MassFraction, -3),
        "mg/kg" | "мг/кг" | "ug/g" | "ppmw" | "ppmm" => (MassFraction, -6),
        "ug/kg" | "ng/g" | "ppbw" => (MassFraction, -9),
        "g/l" | "г/л" | "г/дм3" | "mg/ml" | "kg/m3" => (MassPerVolume, 3),
        "mg/l" | "мг/л" | "мг/дм3" | "ug/ml" | "g/m3" => (MassPerVolume, 0),
        "g/ml" => (MassPerVolume, 6),
        "g/dl" => (MassPerVolume, 4),
        "mg/dl" => (MassPerVolume, 1),
        "ug/dl" => (MassPerVolume, -2),
        "ng/dl" => (MassPerVolume, -5),
        "mol/l" => (AmountPerVolume, 0),
        "mmol/l" => (AmountPerVolume, -3),
        "umol/l" => (AmountPerVolume, -6),
        "nmol/l" => (AmountPerVolume, -9),
        "ug/l" | "мкг/л" | "мкг/дм3" | "ng/ml" | "mg/m3" | "мг/м3" => (MassPerVolume, -3),
        "ng/l" | "ug/m3" => (MassPerVolume, -6),
        _ => return None,
    })
}

/// Rewrites a negative exponent as a slash: `mg L-1`, once folded, becomes `mg/l`.
fn with_slash(folded: &str) -> String {
    let without_exponent = folded.strip_suffix("⁻¹").or(folded.strip_suffix("−1")).or(folded.strip_suffix('1'));
    if let Some(product) = without_exponent {
        for denominator in ["kg", "mol", "ml", "dl", "l", "g"] {
            if let Some(numerator) = product.strip_suffix(denominator) {
                return format!("{}/{denominator}", numerator.trim_end_matches('·'));
            }
        }
    }
    folded.to_owned()
}

/// Reads a fraction as Chinese standards write it: `10-6` or `×10⁻⁶ mol/mol`.
fn power_of_ten(unit: &str) -> Option<(Quantity, i32)> {
    if !unit.contains(['0', '０']) {
        return None;
    }
    let plain = unit.chars().map(narrow).filter_map(|c| match c {
        ' ' | '^' | '(' | ')' | '×' | 'x' | '*' => None,
        '⁻' | '−' | '–' => Some('-'),
        '²' => Some('2'),
        '⁶' => Some('6'),
        '⁹' => Some('9'),
        c => Some(c),
    });
    let plain: String = plain.collect();
    let (power, ratio) = plain.strip_prefix("10-")?.split_at_checked(1)?;
    let power: i32 = power.parse().ok().filter(|power| [2, 6, 9].contains(power))?;
    match ratio {
        "" => Some((Quantity::Fraction, -power)),
        "mol/mol" => Some((Quantity::MoleFraction, -power)),
        _ => None,
    }
}

/// What a bare `%` or `ppm` means under a heading that says mole or mass.
///
/// ```
/// assert_eq!(assayline_schemas::unit::under_heading("%", "mass fraction"), Some("mass%"));
/// ```
pub fn under_heading(bare: &str, heading: &str) -> Option<&'static str> {
    let (Quantity::Fraction, size) = classify(bare)? else { return None };
    Some(match (classify(heading)?.0, size) {
        (Quantity::MoleFraction, -2) => "mol%",
        (Quantity::MoleFraction, -6) => "µmol/mol",
        (Quantity::MoleFraction, -9) => "nmol/mol",
        (Quantity::MassFraction, -2) => "mass%",
        (Quantity::MassFraction, -6) => "mg/kg",
        (Quantity::MassFraction, -9) => "µg/kg",
        _ => return None,
    })
}

/// A change of unit that moves the decimal point and nothing else.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Shift(i32);

impl Shift {
    pub const NONE: Self = Self(0);

    /// From one unit to another, if both measure the same thing.
    ///
    /// ```
    /// use assayline_schemas::unit::Shift;
    /// assert_eq!(Shift::between("µmol/mol", "mol %").map(|shift| shift.apply(1250.0)), Some(0.125));
    /// assert_eq!(Shift::between("mass%", "mol%"), None);
    /// ```
    pub fn between(from: &str, to: &str) -> Option<Self> {
        if from.trim() == to.trim() {
            return Some(Self::NONE);
        }
        let Some(((from, from_size), (to, to_size))) = classify(from).zip(classify(to)) else {
            return is_spelt_alike(from, to).then_some(Self::NONE);
        };
        let may_stand_for = |bare, specific| {
            bare == Quantity::Fraction && matches!(specific, Quantity::MoleFraction | Quantity::MassFraction)
        };
        let is_convertible = from == to || may_stand_for(from, to) || may_stand_for(to, from);
        is_convertible.then_some(Self(from_size - to_size))
    }

    /// Shifts the decimal digits, so that the result is the number a person would have typed.
    pub fn apply(self, value: f64) -> f64 {
        if self.0 == 0 { value } else { format!("{value}e{}", self.0).parse().unwrap_or(value * 10f64.powi(self.0)) }
    }
}

/// Whether two units differ only in spelling, like `U/L` and `u/l`. The case of an M counts: it tells mega from milli.
fn is_spelt_alike(first: &str, second: &str) -> bool {
    let plain = |unit: &str| -> String {
        let letters = unit.chars().map(narrow).filter(|c| !c.is_whitespace());
        let with_micro = letters.map(|c| if matches!(c, 'µ' | 'μ') { 'u' } else { c });
        with_micro.map(|c| if c == 'M' { c } else { c.to_ascii_lowercase() }).collect()
    };
    plain(first) == plain(second)
}

/// Whether `text` is a unit of concentration.
pub fn is_known(text: &str) -> bool {
    classify(text).is_some()
}
