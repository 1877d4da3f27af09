//! A certificate as a person wrote it, and the checks that it must pass to be entered.

use assayline_schemas::cylinder::{CertifiedAmount, CylinderCertificate};
use assayline_schemas::decimal::Figure;
use assayline_schemas::label::are_alike;
use assayline_schemas::method::Library;
use assayline_schemas::run::{Certified, MAX_COMPONENTS, MAX_LABEL_BYTES};
use assayline_schemas::unit::{self, Shift};
use assayline_schemas::wording::{nearest, quoted};
use assayline_schemas::zone::Zone;
use jiff::civil::Date;

use super::typed;
use crate::failure::{Failure, Result};

pub(super) const GENERAL_KEYS: [&str; 6] = ["number", "supplier", "expires", "unit", "k", "warn_days"];
pub(super) const COMPONENT_KEYS: [&str; 5] = ["value", "U", "U_percent", "u", "k"];
const USUAL_WARN_DAYS: u16 = 30;
/// In per cent: how far rounding may take the total from 100.
const TOLERANCE_OF_TOTAL: f64 = 0.5;
/// So many components, of which one is most of the gas, are meant as the whole of it.
const COMPONENTS_IN_WHOLE: usize = 5;

/// Texts by key, each with its place.
#[derive(Debug, Default)]
pub(super) struct Fields {
    pub(super) place: String,
    entries: Vec<Written>,
}

#[derive(Debug)]
struct Written {
    key: &'static str,
    text: String,
    place: String,
}

#[derive(Debug, Default)]
pub struct Draft {
    pub(super) general: Fields,
    /// By the name as it is written.
    pub(super) components: Vec<(String, Fields)>,
}

pub(super) fn refuse<T>(place: &str, cause: impl std::fmt::Display) -> Result<T> {
    Err(Failure::Unusable(format!("{place}: {cause}")))
}

impl Written {
    fn refuse<T>(&self, cause: impl std::fmt::Display) -> Result<T> {
        refuse(&format!("{}, `{}`", self.place, self.key), cause)
    }

    fn magnitude(&self) -> Result<f64> {
        match self.text.parse::<f64>() {
            Ok(number) if (0.0..1e30).contains(&number) => Ok(number),
            Ok(number) if number < 0.0 => self.refuse(format!("{number} is negative; correct it")),
            _ => self.refuse(format!("{} is not a number; write it like 4.52, with a point", quoted(&self.text))),
        }
    }
}

impl Fields {
    pub(super) fn at(place: String) -> Self {
        Self { place, entries: Vec::new() }
    }

    /// A blank counts as absent. A key may come again only with the same text, as it does in each row of a table.
    pub(super) fn set(&mut self, key: &'static str, text: &str, place: &str) -> Result<()> {
        let written = Written { key, text: text.trim().to_owned(), place: place.to_owned() };
        match self.get(key) {
            _ if written.text.is_empty() => {}
            None => self.entries.push(written),
            Some(earlier) if earlier.text == written.text => {}
            Some(earlier) => {
                return written.refuse(format!("is {} further up; a certificate has only one", quoted(&earlier.text)));
            }
        }
        Ok(())
    }

    pub(super) fn text(&self, key: &str) -> Option<&str> {
        self.get(key).map(|written| written.text.as_str())
    }

    fn get(&self, key: &str) -> Option<&Written> {
        self.entries.iter().find(|written| written.key == key)
    }

    fn required(&self, key: &str, example: &str) -> Result<&Written> {
        match self.get(key) {
            Some(written) if written.text.len() <= MAX_LABEL_BYTES => Ok(written),
            Some(written) => written.refuse(format!("is longer than {MAX_LABEL_BYTES} bytes; shorten it")),
            None => refuse(&self.place, format!("`{key}` is missing; add it, like {example}")),
        }
    }
}

/// All of the certificates, or the first fault. The methods of `library` know the components' names, and a day of
/// expiry ends by the clocks of `zone`.
pub fn check_all(drafts: &[Draft], library: &Library, zone: &Zone) -> Result<Vec<CylinderCertificate>> {
    let mut certificates = Vec::<CylinderCertificate>::new();
    for draft in drafts {
        let certificate = draft.check(library, zone)?;
        if certificates.iter().any(|earlier| are_alike(&earlier.number, &certificate.number)) {
            return refuse(
                &draft.general.place,
                format!("certificate {} comes twice; give it once", quoted(&certificate.number)),
            );
        }
        certificates.push(certificate);
    }
    Ok(certificates)
}

impl Draft {
    fn check(&self, library: &Library, zone: &Zone) -> Result<CylinderCertificate> {
        let general = &self.general;
        let number = general.required("number", "CRM-2026-014")?.text.as_str().into();
        let supplier = general.required("supplier", "National Gas Standards")?.text.as_str().into();
        let expiry = general.required("expires", "2027-03-31")?;
        let end_of = |day: Date| day.tomorrow().ok()?.to_zoned_datetime(zone.0.clone()).ok();
        let expires = typed::date(&expiry.text).or_else(|cause| expiry.refuse(cause))?;
        let Some(end) = end_of(expires) else {
            return expiry.refuse(format!("{expires} is too far ahead; give an earlier day"));
        };
        let warn_days = match general.get("warn_days") {
            Some(days) => days.text.parse().or_else(|_| days.refuse("is no number of days; write it like 30"))?,
            None => USUAL_WARN_DAYS,
        };
        let unit = general.required("unit", "mol%")?;
        if !unit::is_known(&unit.text) {
            return unit
                .refuse(format!("{} is no unit of concentration; write mol%, ppmv or mg/m3", quoted(&unit.text)));
        }
        let components = self.amounts(library)?;
        self.check_coverage_is_used()?;
        check_total(&components, unit)?;
        let unit = unit.text.as_str().into();
        Ok(CylinderCertificate {
            number,
            supplier,
            expires,
            expired_from: end.timestamp(),
            warn_days,
            unit,
            components,
        })
    }

    fn amounts(&self, library: &Library) -> Result<Vec<CertifiedAmount>> {
        if !(1..=MAX_COMPONENTS).contains(&self.components.len()) {
            let cure = format!("give 1 to {MAX_COMPONENTS} components, each with its value");
            return refuse(&self.general.place, format!("the certificate has {}; {cure}", self.components.len()));
        }
        let mut amounts = Vec::<CertifiedAmount>::new();
        for (name, fields) in &self.components {
            let Some(component) = library.component(name) else {
                let advice = match nearest(name, library.component_ids()) {
                    Some(meant) => format!("did you mean `{meant}`?"),
                    None => "check the name, or give the method that has it with --methods".to_owned(),
                };
                return refuse(&fields.place, format!("{} is no component of any method; {advice}", quoted(name)));
            };
            if amounts.iter().any(|earlier| earlier.component == component.id) {
                return refuse(&fields.place, format!("an earlier entry means {} too; give it once", component.id));
            }
            let written = fields.required("value", "4.52")?;
            if written.text.eq_ignore_ascii_case("balance") {
                return written.refuse("give the amount of the balance gas, or leave it out if it is not measured");
            }
            let Certified { value, figures } = Certified::new(written.magnitude()?, &written.text);
            if value == 0.0 {
                return written.refuse("is 0; leave out what the cylinder does not hold");
            }
            let u = self.standard_uncertainty(fields, value)?;
            amounts.push(CertifiedAmount { component: component.id.clone(), value, figures, u });
        }
        Ok(amounts)
    }

    /// A `k` beside nothing but `u` is the mark of a `U` that has lost its capital, and would count twice over.
    fn check_coverage_is_used(&self) -> Result<()> {
        let all = || self.components.iter().map(|(_, fields)| fields).chain([&self.general]);
        let has = |key| all().any(|fields| fields.get(key).is_some());
        let coverage = all().filter_map(|fields| fields.get("k")).find(|k| k.text.parse() != Ok(1.0));
        match coverage {
            Some(k) if has("u") && !has("U") && !has("U_percent") => k.refuse(
                "belongs to no uncertainty, since `u` is a standard one; write `U` if they are expanded, or leave `k` out",
            ),
            _ => Ok(()),
        }
    }

    /// u = U / k. Neither the kind of an uncertainty nor its k is ever assumed.
    fn standard_uncertainty(&self, fields: &Fields, value: f64) -> Result<Option<f64>> {
        let stated: Vec<&Written> = ["U", "U_percent", "u"].into_iter().filter_map(|key| fields.get(key)).collect();
        let written = match stated[..] {
            [] => return Ok(None),
            [written] => written,
            [_, second, ..] => return second.refuse("is a second uncertainty; give only one of U, U_percent and u"),
        };
        let amount = written.magnitude()? * if written.key == "U_percent" { value / 100.0 } else { 1.0 };
        if amount == 0.0 || amount >= value {
            return written.refuse(format!(
                "must be above 0 and below the value; give `{}` {}",
                written.key,
                if written.key == "U_percent" {
                    "in per cent of the value"
                } else {
                    "in its unit, or give `U_percent`"
                }
            ));
        }
        if written.key == "u" {
            return Ok(Some(amount));
        }
        let Some(coverage) = fields.get("k").or(self.general.get("k")) else {
            return written
                .refuse("is an expanded uncertainty, so it needs the certificate's coverage factor; add `k`");
        };
        match coverage.magnitude()? {
            k if (1.0..=20.0).contains(&k) => Ok(Some(amount / k)),
            k => coverage.refuse(format!("is {k}; give the coverage factor, which is 2 for a level of 95 %")),
        }
    }
}

fn check_total(amounts: &[CertifiedAmount], unit: &Written) -> Result<()> {
    let Some(to_percent) = Shift::between(&unit.text, "%") else { return Ok(()) };
    let parts = amounts.iter().filter(|amount| !amount.component.starts_with("total-"));
    let percents: Vec<f64> = parts.map(|amount| to_percent.apply(amount.value)).collect();
    let total: f64 = percents.iter().sum();
    let is_whole = percents.len() >= COMPONENTS_IN_WHOLE && percents.iter().any(|percent| *percent > 50.0);
    if total > 100.0 + TOLERANCE_OF_TOTAL || (is_whole && total < 100.0 - TOLERANCE_OF_TOTAL) {
        let cure = "check each value and the unit, and list every component";
        return refuse(&unit.place, format!("in {} the values add up to {} %; {cure}", unit.text, Figure(total)));
    }
    Ok(())
}
