//! How a result is laid out in `runs`: its gas properties as columns, and as JSON what has no column anywhere.

use std::borrow::Cow;

use assayline_schemas::Text;
use assayline_schemas::alarm::{Move, Signature};
use assayline_schemas::cylinder::CertificateUse;
use assayline_schemas::finding::Finding;
use assayline_schemas::result::{
    Amount, Factor, FittedCurve, Heavies, Linearity, Properties, PropertyUncertainties, Reference, RunResult,
    SinglePointErrors, Status,
};
use assayline_schemas::run::Peak;
use assayline_schemas::specification::Verdict;
use serde::{Deserialize, Serialize};

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Details<'a> {
    #[serde(skip_serializing_if = "<[_]>::is_empty")]
    pub(crate) calibration: Cow<'a, [Text]>,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub(crate) acid_gas_free: bool,
    /// It is stored only where the status does not already say so.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub(crate) awaits_injection: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) reference: Option<Reference>,
    #[serde(skip_serializing_if = "<[_]>::is_empty")]
    pub(crate) factors: Cow<'a, [Factor]>,
    #[serde(skip_serializing_if = "<[_]>::is_empty")]
    pub(crate) linearity: Cow<'a, [Linearity]>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) heavies: Option<Cow<'a, Heavies>>,
    #[serde(skip_serializing_if = "<[_]>::is_empty")]
    pub(crate) unknown_peaks: Cow<'a, [Peak]>,
    #[serde(skip_serializing_if = "<[_]>::is_empty")]
    pub(crate) drift: Cow<'a, [Move]>,
    #[serde(skip_serializing_if = "<[_]>::is_empty")]
    pub(crate) findings: Cow<'a, [Finding]>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) correction: Option<Cow<'a, Signature>>,
    /// These are no columns, because readers can't take files whose columns differ as one table.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(crate) uncertainties: Vec<AmountUncertainties>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) property_uncertainties: Option<PropertyUncertainties>,
    #[serde(skip_serializing_if = "<[_]>::is_empty")]
    pub(crate) curves: Cow<'a, [FittedCurve]>,
    #[serde(skip_serializing_if = "<[_]>::is_empty")]
    pub(crate) single_point_errors: Cow<'a, [SinglePointErrors]>,
    #[serde(skip_serializing_if = "<[_]>::is_empty")]
    pub(crate) certificates: Cow<'a, [CertificateUse]>,
    #[serde(skip_serializing_if = "<[_]>::is_empty")]
    pub(crate) specifications: Cow<'a, [Verdict]>,
}

/// Queries pick `u` out of the JSON by what stands before and after it, so the first three fields keep their order.
#[derive(Serialize, Deserialize)]
pub(crate) struct AmountUncertainties {
    component: Text,
    u: Option<f64>,
    u_repeatability: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    u_mg_m3: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    u_final: Option<f64>,
}

impl AmountUncertainties {
    fn of(amount: &Amount) -> Option<Self> {
        let Amount { u, u_repeatability, u_mg_m3, u_final, .. } = *amount;
        u.or(u_final).map(|_| Self { component: amount.component.clone(), u, u_repeatability, u_mg_m3, u_final })
    }

    /// Gives an amount the uncertainties that are stored for its component.
    pub(crate) fn restore(stored: &[Self], amount: Amount) -> Amount {
        match stored.iter().find(|stored| stored.component == amount.component) {
            Some(&Self { u, u_repeatability, u_mg_m3, u_final, .. }) => {
                Amount { u, u_repeatability, u_mg_m3, u_final, ..amount }
            }
            None => amount,
        }
    }
}

impl<'a> Details<'a> {
    pub(crate) fn of(result: &'a RunResult) -> Self {
        Self {
            calibration: result.calibration[..].into(),
            acid_gas_free: result.acid_gas_free,
            awaits_injection: result.awaits_injection && result.status != Status::Pending,
            reference: result.reference,
            factors: result.factors[..].into(),
            linearity: result.linearity[..].into(),
            heavies: result.heavies.as_ref().map(Cow::Borrowed),
            unknown_peaks: result.unknown_peaks[..].into(),
            drift: result.drift[..].into(),
            findings: result.findings[..].into(),
            correction: result.correction.as_deref().map(Cow::Borrowed),
            uncertainties: result.results.iter().filter_map(AmountUncertainties::of).collect(),
            property_uncertainties: result.properties.as_ref().and_then(|properties| properties.uncertainty),
            curves: result.curves[..].into(),
            single_point_errors: result.single_point_errors[..].into(),
            certificates: result.certificates[..].into(),
            specifications: result.specifications[..].into(),
        }
    }
}

macro_rules! property_columns {
    ($($name:ident),+) => {
        pub(crate) const PROPERTIES: [&str; 13] = [$(stringify!($name)),+];

        pub(crate) fn properties_from([$($name),+]: [Option<f64>; 13], uncertainty: Option<PropertyUncertainties>) -> Option<Properties> {
            Some(Properties { $($name: $name?,)+ uncertainty })
        }
    };
}

property_columns! {
    gross_mj_m3, net_mj_m3, wobbe_mj_m3, net_wobbe_mj_m3, gross_kj_mol, gross_mj_kg, density_kg_m3, relative_density,
    compression_factor, molar_mass, combustion_c, metering_c, pressure_kpa
}
