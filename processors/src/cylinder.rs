//! A run that names a cylinder gets its standard from the register.

use assayline_schemas::Text;
use assayline_schemas::cylinder::{CertificateUse, CylinderCertificate, Edition};
use assayline_schemas::decimal::{Figure, agree_in_percent};
use assayline_schemas::finding::{Code, Finding, Severity};
use assayline_schemas::method::Method;
use assayline_schemas::result::RunResult;
use assayline_schemas::run::{ByComponent, Certified, Kind, Lookup, Run};
use assayline_schemas::unit::Shift;
use assayline_schemas::wording::{listed, named, quoted};
use assayline_schemas::working::{Phase, Step};

use crate::calibration::Calibration;
use crate::quantify;

/// Figures that differ by no more than this are the same but for a change of unit.
const SAME_PERCENT: f64 = 1e-6;

/// A certificate's figures in the unit of a run, under its method's ids.
struct Converted {
    standard: Vec<(Text, Certified)>,
    uncertainty: Vec<(Text, f64)>,
}

/// The run with the certificate that it names in place of its `standard`. `None` if it stays as it is.
pub(crate) fn with_certificate(run: &Run, method: &Method, result: &mut RunResult) -> Option<Run> {
    let number = run.cylinder()?;
    let cylinders = method.cylinders();
    let is_of_standard = matches!(run.kind, Kind::Calibration | Kind::Control | Kind::Linearity);
    let may_be_label = run.has_own_standard() || !run.extra.contains_key("cylinder");
    let edition = match run.recalled.certificate {
        Lookup::Ignored => return None,
        Lookup::Newest if may_be_label && cylinders.is_empty() => return None,
        Lookup::Newest => cylinders.newest(&number),
        Lookup::Edition(edition) => cylinders.edition(&number, edition),
        Lookup::Unknown => None,
    };
    let Some(Edition { certificate, edition, .. }) = edition else {
        // A sample comes in a cylinder too, which has no certificate.
        if is_of_standard {
            result.flag(unknown(&number, run));
        }
        return None;
    };
    let cylinder = certificate.number.clone();
    result.certificates.push(CertificateUse { cylinder, edition: *edition, is_injected: true });
    if !is_of_standard {
        result.flag(in_wrong_kind(&number, run));
        return None;
    }
    check_expiry(certificate, run, result);
    let converted = convert(certificate, run, method).map_err(|finding| result.flag(finding)).ok()?;
    compare_standard(&converted, (&number, *edition), run, method, result);

    let mut certified = run.clone();
    // Beside values, `uncertainty` is theirs.
    if run.values.is_empty() && !converted.uncertainty.is_empty() {
        compare_uncertainty(&converted, run, method, result);
        certified.uncertainty = converted.uncertainty.into_iter().collect();
    }
    certified.standard = ByComponent(converted.standard);
    Some(certified)
}

fn unknown(number: &str, run: &Run) -> Finding {
    let (severity, consequence) = match run.kind {
        _ if run.has_own_standard() => {
            (Severity::Note, ", so the run's own standard was used and no expiry is watched")
        }
        Kind::Control => (Severity::Note, ", so the control was not held against it"),
        _ => (Severity::Fail, ""),
    };
    let message = format!(
        "the register has no certificate {}{consequence}; enter it with `cylinder add`, or `amend` the run's `cylinder`",
        quoted(number)
    );
    Finding::new(Code::Cylinder, severity, message)
}

/// A standard that is sent as a sample would be billed as line gas. A reference material may be one, though.
fn in_wrong_kind(number: &str, run: &Run) -> Finding {
    let may_be_billed = run.kind == Kind::Sample && run.material.is_none();
    let message = format!(
        "certificate {} is not used in a {}; if this is a calibration or a control, say so in `kind`",
        quoted(number),
        run.kind
    );
    Finding::new(Code::Cylinder, if may_be_billed { Severity::Suspect } else { Severity::Note }, message)
}

fn check_expiry(certificate: &CylinderCertificate, run: &Run, result: &mut RunResult) {
    let holds = !certificate.is_expired_at(run.time);
    let text = || format!("certificate {} holds until the end of {}", quoted(&certificate.number), certificate.expires);
    result.working.show(|| Step::check(Code::CylinderExpired, holds, text()));
    if !holds {
        let message = format!(
            "certificate {} expired on {}; use another cylinder, or enter the supplier's extension",
            quoted(&certificate.number),
            certificate.expires
        );
        result.flag(Finding::suspect(Code::CylinderExpired, message));
    }
}

fn convert(certificate: &CylinderCertificate, run: &Run, method: &Method) -> Result<Converted, Finding> {
    let wanted = run.unit.as_ref().or(method.unit.as_ref()).unwrap_or(&certificate.unit);
    let shift = Shift::between(&certificate.unit, wanted);
    let in_its_unit = Run { unit: Some(certificate.unit.clone()), ..Run::default() };
    let in_run_unit = |amount: f64, id: &Text| match shift {
        Some(shift) => Some(shift.apply(amount)),
        // Between a mass and a mole fraction, the way goes through the method's unit.
        None if method.unit.is_some() => {
            let in_method_unit = quantify::convert(amount, id, &in_its_unit, method).ok()?;
            Some(in_method_unit / quantify::convert(1.0, id, run, method).ok()?)
        }
        None => None,
    };
    let mut converted = Converted { standard: Vec::new(), uncertainty: Vec::new() };
    for amount in &certificate.components {
        let id = method.component_id(&amount.component);
        let Some(value) = in_run_unit(amount.value, &id) else {
            let message = format!(
                "certificate {} gives {} in {}, which does not convert to {wanted}; correct the certificate's unit",
                quoted(&certificate.number),
                named(&id),
                certificate.unit
            );
            return Err(Finding::fail(Code::Cylinder, message));
        };
        if let Some(u) = amount.u.and_then(|u| in_run_unit(u, &id)) {
            converted.uncertainty.push((id.clone(), u));
        }
        converted.standard.push((id, Certified { value, ..amount.certified() }));
    }
    Ok(converted)
}

/// Each entry of the run's own `standard` that the certificate does not have alike.
fn disagreements(certificate: &Converted, run: &Run, method: &Method) -> Vec<String> {
    let mut found = Vec::new();
    for (name, sent) in &run.standard.0 {
        let id = method.component_id(name);
        let certified = certificate.standard.iter().find(|(other, _)| *other == id);
        let certified = certified.map_or(0.0, |(_, certified)| certified.value);
        if !agree_in_percent(sent.value, certified, SAME_PERCENT) {
            found.push(format!("{} {} against {:.9}", named(&id), sent.value, Figure(certified)));
        }
    }
    found
}

fn compare_standard(
    certificate: &Converted,
    (number, edition): (&Text, u32),
    run: &Run,
    method: &Method,
    result: &mut RunResult,
) {
    let found = disagreements(certificate, run, method);
    if found.is_empty() {
        return;
    }
    // A sender that still has the values from before a correction is outdated, but means the right cylinder.
    let is_as_sent = |earlier: &Edition| {
        convert(&earlier.certificate, run, method).is_ok_and(|old| disagreements(&old, run, method).is_empty())
    };
    let (severity, cure) = if method.cylinders().editions(number).take(edition as usize).any(is_as_sent) {
        (Severity::Note, "it has the values from before a correction, so leave it out")
    } else {
        (Severity::Suspect, "find out which cylinder it was, and `amend` the run or correct the certificate")
    };
    let message =
        format!("`standard` differs from certificate {}, which was used: {}; {cure}", quoted(number), listed(found));
    result.flag(Finding::new(Code::Cylinder, severity, message));
}

fn compare_uncertainty(certificate: &Converted, run: &Run, method: &Method, result: &mut RunResult) {
    let is_certified = |id: &Text, sent: f64| {
        certificate.uncertainty.iter().any(|(other, u)| other == id && agree_in_percent(sent, *u, SAME_PERCENT))
    };
    if run.uncertainty.read(method).unwrap_or_default().iter().any(|sent| !is_certified(&sent.component, sent.u)) {
        let message = "the run's `uncertainty` differs from its certificate's, which was used; leave it out";
        result.flag(Finding::note(Code::Cylinder, message));
    }
}

/// A calibration keeps the edition that it was made with until it is reprocessed.
fn check_edition(used: &CertificateUse, method: &Method, result: &mut RunResult) {
    let cylinders = method.cylinders();
    let Some((then, newest)) = cylinders.of(used).zip(cylinders.newest(&used.cylinder)) else { return };
    if newest.edition > then.edition && !newest.certificate.has_figures_of(&then.certificate) {
        let message = format!(
            "its calibration has edition {} of certificate {}, whose figures edition {} corrects; run `reprocess --cylinder` with that number",
            then.edition,
            quoted(&used.cylinder),
            newest.edition
        );
        result.flag(Finding::note(Code::Cylinder, message));
    }
}

/// Names the certificates behind a calibration in a result that rests on it, and shows which gave each factor.
pub(crate) fn trace(calibration: &Calibration, method: &Method, result: &mut RunResult) {
    for standard in calibration.standards_in_use(method) {
        for used in &standard.certificates {
            if !result.certificates.contains(used) {
                result.certificates.push(used.clone());
                check_edition(used, method, result);
            }
            for factor in &standard.factors {
                result.working.show(|| {
                    let text = format!(
                        "from certificate {}, edition {}, as injected in {}",
                        quoted(&used.cylinder),
                        used.edition,
                        listed(&standard.runs)
                    );
                    Step::new(Phase::Calibration, text).on(&factor.component)
                });
            }
        }
    }
}
