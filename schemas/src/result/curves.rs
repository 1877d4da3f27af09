//! What a calibration with several standards reports.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::Text;
use crate::method::CurveFunction;

/// One component's analysis function, by ISO 6143.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct FittedCurve {
    pub component: Text,
    pub channel: Option<Text>,
    pub function: CurveFunction,
    /// b0, b1 and so on.
    pub parameters: Vec<f64>,
    pub u_parameters: Vec<f64>,
    /// The sum of the squares of the weighted deviations.
    pub residual_sum: f64,
    /// The largest weighted deviation, which may be up to 2.
    pub goodness_of_fit: f64,
    pub is_accepted: bool,
    /// By rising amount.
    pub points: Vec<CurvePoint>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct CurvePoint {
    /// The id of the standard's last injection.
    pub run: Text,
    pub amount: f64,
    pub u_amount: f64,
    pub response: f64,
    pub u_response: f64,
}

/// How one of the standards would be misread if the latest one alone were the calibration.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct SinglePointErrors {
    /// The id of its last injection.
    pub run: Text,
    pub components: Vec<SinglePointError>,
    /// By its certificate, if that is of a whole gas.
    pub gross_mj_m3: Option<f64>,
    /// What would be reported, less that.
    pub gross_error_mj_m3: Option<f64>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct SinglePointError {
    pub component: Text,
    pub certified: f64,
    /// What would be measured, less what is certified.
    pub raw_error: f64,
    /// The same once the composition is made to add up to 100, where the method does so and the gas is whole.
    pub error: Option<f64>,
}
