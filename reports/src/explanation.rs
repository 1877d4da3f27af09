//! An explanation as tables, for the terminal and for pages.

mod curves;

use assayline_schemas::Text;
use assayline_schemas::audit::Explanation;
use assayline_schemas::decimal::Rounded;
use assayline_schemas::result::{PropertyUncertainties, RunResult, Status};
use assayline_schemas::working::{Phase, Step};
use assayline_schemas::zone::Zone;

pub use self::curves::curve_sheets;
use crate::{Sheet, audit, component_name, row};

pub fn peaks_sheet(explained: &Explanation) -> Sheet {
    // As text, so that every digit that was sent is shown.
    let exact = |number: Option<f64>| number.map(|number| number.to_string());
    let rows =
        explained.run.peaks.iter().zip(&explained.peak_components).zip(1_usize..).map(|((peak, found), number)| {
            let sent = peak.component.as_ref().filter(|name| !is_name_of(name, found.as_deref()));
            let [rt, area, height, width, attenuation] =
                [peak.rt, peak.area, peak.height, peak.width, peak.attenuation].map(exact);
            row![
                number,
                found.as_deref().unwrap_or("unknown"),
                sent,
                peak.channel,
                rt,
                area,
                height,
                width,
                attenuation
            ]
        });
    let columns = ["peak", "found to be", "sent as", "channel", "rt, min", "area", "height", "width", "attenuation"];
    Sheet::new("Peaks", columns).with(rows).tidy()
}

/// Whether `name` is the component's id, or the name under which it is shown.
fn is_name_of(name: &str, component: Option<&str>) -> bool {
    component.is_some_and(|id| name == id || name == component_name(id))
}

/// The coverage factor for a level of about 95 %.
const COVERAGE: f64 = 2.0;

/// U = 2 · u, to the two significant figures that an uncertainty is stated with.
pub fn expanded(u: f64) -> Text {
    if u == 0.0 { "0".into() } else { Rounded::to_figures(COVERAGE * u, 15, 2).text() }
}

pub fn results_sheet(explained: &Explanation) -> Sheet {
    let rows = explained.result.results.iter().map(|amount| {
        row![
            amount.component,
            amount.reported,
            amount.u.map(expanded),
            amount.unit,
            amount.final_reported,
            amount.u_final.map(expanded),
            amount.value,
            amount.mg_m3,
            amount.u_mg_m3.map(expanded),
            amount.recovery_percent
        ]
    });
    Sheet::new(
        "Result",
        [
            "component",
            "reported",
            "U (k = 2)",
            "unit",
            "final",
            "U of final",
            "unrounded",
            "mg/m³",
            "U, mg/m³",
            "recovery %",
        ],
    )
    .with(rows)
    .tidy()
}

pub fn revisions_sheet(explained: &Explanation, zone: &Zone) -> Sheet {
    let rows = explained.revisions.iter().map(|revision| {
        let is_first = revision.revision == 0;
        let (who, why) = match &revision.correction {
            Some(by) => (Some(by.who.as_str()), by.why.as_str()),
            None if is_first => (explained.sent_by.as_deref(), "as it came"),
            None => (None, "a later run, an alarm or a decision on one"),
        };
        let when = revision.correction.as_ref().map(|by| zone.show(by.time));
        let changes = (!is_first).then(|| audit::tell(&revision.changes));
        row![revision.revision, revision.status.as_str(), when, who, why, changes]
    });
    Sheet::new("Revisions", ["revision", "status", "when", "who", "why", "what changed"]).with(rows).tidy()
}

/// What to say before anything else, if anything.
pub fn caution(explained: &Explanation) -> Option<String> {
    if !explained.is_reproduced {
        return Some("Computed again, this run does not give its stored figures, so the steps below are not those that made them. `reprocess` shows the difference.".to_owned());
    }
    let latest = explained.revisions.len().saturating_sub(1);
    let is_superseded = (explained.result.revision as usize) < latest;
    is_superseded.then(|| format!("This revision is superseded by revision {latest}."))
}

/// The steps of one phase. It has no rows if there are none.
pub fn phase_sheet(steps: &[Step], phase: Phase, zone: &Zone) -> Sheet {
    let name = match phase {
        Phase::Calibration => "Response factors",
        Phase::Curve => "Calibration curves",
        Phase::Amount => "Amounts",
        Phase::Rounding => "Rounding",
        Phase::Properties => "Gas properties",
        Phase::Uncertainty => "Uncertainty",
        Phase::Check => "Checks",
    };
    let rows = steps.iter().filter(|step| step.phase == phase).map(|step| {
        let outcome = step.passed.map(|passed| if passed { "met" } else { "NOT MET" });
        row![step.code.map(|code| code.as_str()), outcome, step.component, step.clause, zone.retell(&step.text)]
    });
    Sheet::new(name, ["check", "outcome", "component", "clause", "working"]).with(rows).tidy()
}

/// One sheet for each phase that has steps.
pub fn steps_sheets(steps: &[Step], zone: &Zone) -> Vec<Sheet> {
    let sheets = Phase::ALL.iter().map(|phase| phase_sheet(steps, *phase, zone));
    sheets.filter(|sheet| !sheet.rows.is_empty()).collect()
}

/// The status in words. A finding across labs leaves the status `ok`, but makes the result not usable.
pub fn verdict(result: &RunResult) -> String {
    if result.usable || result.status == Status::Pending {
        return result.status.to_string();
    }
    let status = if result.status == Status::Ok { "in doubt" } else { result.status.as_str() };
    format!("{status}, not usable")
}

/// Each reason, for the top of a page or a report. Empty if the result is usable.
pub fn why_not_usable(result: &RunResult, zone: &Zone) -> Vec<String> {
    let grave = result.findings.iter().filter(|finding| finding.is_grave());
    let mut reasons: Vec<String> = grave.map(|finding| zone.retell(&finding.message)).collect();
    if result.awaits_injection {
        reasons.push("the method asks for another injection".to_owned());
    }
    reasons
}

pub fn findings_sheet(result: &RunResult, zone: &Zone) -> Sheet {
    let rows = result.findings.iter().map(|finding| {
        row![finding.severity.as_str(), finding.code.as_str(), finding.clause, zone.retell(&finding.message)]
    });
    Sheet::new("Findings", ["severity", "code", "clause", "finding"]).with(rows).tidy()
}

/// The gas properties, with the conditions at which each figure holds.
pub fn properties_sheet(result: &RunResult) -> Sheet {
    let rows = result.properties.iter().flat_map(|gas| {
        let metering = format!("{} °C, {} kPa", gas.metering_c, gas.pressure_kpa);
        let both = format!("burnt at {} °C; {metering}", gas.combustion_c);
        let figure = |value: f64, decimals| Rounded::new(value, decimals).text();
        let uncertainty = |pick: fn(PropertyUncertainties) -> f64| gas.uncertainty.map(pick).map(expanded);
        [
            row!["gross calorific value", figure(gas.gross_mj_m3, 3), uncertainty(|u| u.u_gross_mj_m3), "MJ/m³", both],
            row!["net calorific value", figure(gas.net_mj_m3, 3), uncertainty(|u| u.u_net_mj_m3), "MJ/m³", both],
            row!["Wobbe index, gross", figure(gas.wobbe_mj_m3, 3), uncertainty(|u| u.u_wobbe_mj_m3), "MJ/m³", both],
            row!["density", figure(gas.density_kg_m3, 4), uncertainty(|u| u.u_density_kg_m3), "kg/m³", metering],
            row![
                "relative density",
                figure(gas.relative_density, 4),
                uncertainty(|u| u.u_relative_density),
                "",
                metering
            ],
            row!["compression factor", figure(gas.compression_factor, 5), "", "", metering],
        ]
    });
    Sheet::new("Gas properties, by ISO 6976:2016", ["property", "value", "U (k = 2)", "unit", "at"]).with(rows).tidy()
}
