//! Certificates, as tables.

use assayline_schemas::cylinder::{CylinderCertificate, Edition};
use assayline_schemas::decimal::Figure;
use assayline_schemas::wording::quoted;
use assayline_schemas::zone::Zone;
use jiff::Timestamp;

use crate::{Sheet, component_name, row};

pub fn state(certificate: &CylinderCertificate, now: Timestamp) -> &'static str {
    if certificate.is_expired_at(now) {
        "expired"
    } else if certificate.is_due_at(now) {
        "expires soon"
    } else {
        "valid"
    }
}

/// A row for each certificate.
pub fn list_sheet(editions: &[&Edition], now: Timestamp) -> Sheet {
    let rows = editions.iter().map(|Edition { certificate, edition, entered }| {
        let CylinderCertificate { number, supplier, expires, .. } = certificate;
        row![
            number,
            supplier,
            expires.to_string(),
            state(certificate, now),
            edition,
            entered.time,
            entered.who,
            entered.why
        ]
    });
    Sheet::new("cylinders", ["number", "supplier", "expires", "state", "edition", "entered", "who", "why"]).with(rows)
}

/// A row for each certificate that a result rests on.
pub fn trace_sheet(editions: &[Edition], zone: &Zone) -> Sheet {
    let rows = editions.iter().map(|Edition { certificate, edition, entered }| {
        let CylinderCertificate { number, supplier, expires, .. } = certificate;
        row![number, edition, supplier, expires.to_string(), zone.show(entered.time), entered.who, entered.why]
    });
    Sheet::new("Certificates", ["certificate", "edition", "supplier", "expires", "entered", "who", "why"]).with(rows)
}

/// A sentence for each of the editions `used` that one of the `newer` has replaced.
pub fn corrections(used: &[Edition], newer: &[Edition], zone: &Zone) -> Vec<String> {
    let mut sentences = Vec::new();
    for Edition { certificate, edition, entered } in newer {
        for old in used.iter().filter(|old| old.certificate.number == certificate.number && old.edition < *edition) {
            let consequence = if certificate.has_figures_of(&old.certificate) {
                "which has the same figures"
            } else {
                "which has other figures. It has not been reprocessed with them"
            };
            sentences.push(format!(
                "This result rests on edition {} of certificate {}. That was replaced at {} by edition {edition}, {consequence}.",
                old.edition,
                quoted(&certificate.number),
                zone.show(entered.time)
            ));
        }
    }
    sentences
}

/// A row for each component of each certificate.
pub fn values_sheet(editions: &[Edition]) -> Sheet {
    let mut sheet =
        Sheet::new("Certified values", ["certificate", "edition", "component", "value", "u", "U (k = 2)", "unit"]);
    for Edition { certificate, edition, .. } in editions {
        for amount in &certificate.components {
            let [u, expanded] = [1.0, 2.0].map(|k| amount.u.map(|u| Figure(k * u).to_string()));
            let name = component_name(&amount.component);
            sheet.rows.push(row![certificate.number, edition, name, amount.written(), u, expanded, certificate.unit]);
        }
    }
    sheet
}
