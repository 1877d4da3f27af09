//! The alarm for a cylinder whose certificate is about to expire, or has. It goes by the times of the runs.

use assayline_schemas::Text;
use assayline_schemas::alarm::{AlarmKind, AlarmSeverity, AlarmState};
use assayline_schemas::cylinder::{CertificateUse, CylinderCertificate};
use assayline_schemas::method::Method;
use assayline_schemas::result::RunResult;
use assayline_schemas::run::Kind;
use assayline_schemas::wording::quoted;
use serde::{Deserialize, Serialize};

use crate::alarms::Alarms;
use crate::calibration::Calibration;

/// The cylinders that were warned of. Each is told once before its expiry and once after, so a person can clear it.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct Expiries(Vec<Warned>);

#[derive(Debug, Clone, Serialize, Deserialize)]
struct Warned {
    cylinder: Text,
    purpose: Purpose,
    is_expired: bool,
}

/// The kind and the material of the runs that inject a cylinder. `None` stands for the calibration in force.
type Purpose = Option<(Kind, Option<Text>)>;

impl Expiries {
    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// `calibration` is the one in force after the run.
    pub(crate) fn watch(
        &mut self,
        result: &RunResult,
        calibration: Option<&Calibration>,
        method: &Method,
        alarms: &mut Alarms<'_>,
    ) {
        if let Some(calibration) = calibration {
            let in_force = calibration.standards_in_use(method).flat_map(|standard| &standard.certificates);
            self.follow(&None, in_force, method, alarms);
        }
        let is_watched_in_force = result.kind == Kind::Calibration && calibration.is_some();
        if matches!(result.kind, Kind::Calibration | Kind::Control) && !is_watched_in_force {
            let injected = result.certificates.iter().filter(|used| used.is_injected);
            self.follow(&Some((result.kind, result.material.clone())), injected, method, alarms);
        }
    }

    /// Takes the certificates that serve a purpose at present.
    fn follow<'a>(
        &mut self,
        purpose: &Purpose,
        in_use: impl Iterator<Item = &'a CertificateUse>,
        method: &Method,
        alarms: &mut Alarms<'_>,
    ) {
        let time = alarms.at.time;
        let certificates = in_use.filter_map(|used| method.cylinders().of(used)).map(|edition| &edition.certificate);
        let due: Vec<&CylinderCertificate> = certificates.filter(|certificate| certificate.is_due_at(time)).collect();
        let is_over = |warned: &mut Warned| {
            warned.purpose == *purpose && !due.iter().any(|certificate| certificate.number == warned.cylinder)
        };
        let over: Vec<Warned> = self.0.extract_if(.., is_over).collect();
        for Warned { cylinder, .. } in over {
            if !self.0.iter().any(|warned| warned.cylinder == cylinder) {
                let resolution = "another certificate has taken its place";
                alarms.clear(AlarmKind::CylinderExpiry, Some(&cylinder), resolution);
            }
        }
        for certificate in due {
            let is_expired = certificate.is_expired_at(time);
            let is_told = |warned: &Warned| warned.cylinder == certificate.number && warned.is_expired == is_expired;
            if !self.0.iter().any(is_told) {
                tell(certificate, is_expired, alarms);
            }
            match self.0.iter_mut().find(|warned| warned.cylinder == certificate.number && warned.purpose == *purpose) {
                Some(warned) => warned.is_expired = is_expired,
                None => {
                    self.0.push(Warned { cylinder: certificate.number.clone(), purpose: purpose.clone(), is_expired });
                }
            }
        }
    }
}

fn tell(certificate: &CylinderCertificate, is_expired: bool, alarms: &mut Alarms<'_>) {
    let (number, expires) = (quoted(&certificate.number), certificate.expires);
    let (severity, what) = if is_expired {
        let what = format!(
            "certificate {number} expired on {expires}, so what is calibrated with it from then on is in doubt"
        );
        (AlarmSeverity::Critical, what)
    } else {
        (AlarmSeverity::Warning, format!("certificate {number} expires on {expires}; order its replacement"))
    };
    match alarms.position(AlarmKind::CylinderExpiry, Some(&certificate.number)) {
        Some(index) => alarms.step(index, |alarm| {
            alarm.severity = severity;
            alarm.message = what;
            alarm.state = AlarmState::Open;
            alarm.acknowledged = None;
        }),
        None => alarms.add(AlarmKind::CylinderExpiry, Some(&certificate.number), severity, what.into()),
    }
}
