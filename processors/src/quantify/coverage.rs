//! What a run has no peak for: it is below the limit if the run could have seen it, and otherwise not measured.

use assayline_schemas::Text;
use assayline_schemas::finding::{Code, Finding, Severity};
use assayline_schemas::method::{Closure, Element, Method, Quantifier};
use assayline_schemas::result::RunResult;
use assayline_schemas::run::{Kind, Reading, Run};
use assayline_schemas::wording::{listed, named};
use assayline_schemas::working::Step;

use super::Line;
use super::composition::balance_by_difference;
use super::element::{TOTAL_CARBON, TOTAL_SULFUR};
use crate::calibration::{Calibration, ResponseFactor};
use crate::cursor::Cursor;
use crate::identify::Chromatogram;

fn element_of(channel: Option<&Text>, method: &Method) -> Option<Element> {
    let mut channels = method.quantification.channels.iter();
    channels.find(|known| Some(&known.name) == channel).map(|known| known.element)
}

/// Whether the component is quantified with this factor. A sulfur compound's carbon only confirms what it is.
pub(crate) fn quantifies(factor: &ResponseFactor, method: &Method) -> bool {
    let has_sulfur = || method.component(&factor.component).is_some_and(|compound| compound.atoms(Element::Sulfur) > 0);
    element_of(factor.channel.as_ref(), method) != Some(Element::Carbon) || !has_sulfur()
}

/// Adds a line for each calibrated component that the run would have shown, and takes out those that it could not.
pub(super) fn complete<'a>(
    lines: &mut Vec<Line<'a>>,
    run: &Run,
    peaks: &Chromatogram<'_>,
    calibration: &Calibration,
    method: &'a Method,
    result: &mut RunResult,
) {
    // A blank should have no peaks, and a peak with no channel may be of any.
    let is_recorded = |channel: Option<&Text>| {
        run.kind == Kind::Blank
            || channel.is_none()
            || peaks.signals.iter().any(|signal| signal.channel == channel || signal.channel.is_none())
    };
    let would_show = |id: &Text| {
        calibration
            .factors()
            .any(|factor| factor.component == *id && is_recorded(factor.channel.as_ref()) && quantifies(factor, method))
    };
    let by_difference = balance_by_difference(method);
    let mut unmeasured: Vec<&ResponseFactor> = Vec::new();
    let mut cursor = Cursor::default();
    for factor in calibration.factors() {
        let id = &factor.component;
        if cursor.find(lines, |line| line.id == *id).is_some() || by_difference == Some(id) {
            continue;
        }
        if would_show(id) {
            lines.push(Line::new(id, method, Reading::NotDetected));
        } else if quantifies(factor, method) {
            unmeasured.push(factor);
        }
    }
    if method.quantification.kind == Quantifier::ElementResponse {
        for (total, element) in [(TOTAL_SULFUR, Element::Sulfur), (TOTAL_CARBON, Element::Carbon)] {
            let mut channels = method.quantification.channels.iter().filter(|channel| channel.element == element);
            if !channels.any(|channel| is_recorded(Some(&channel.name))) {
                lines.retain(|line| line.id != total);
            }
        }
    }
    if unmeasured.is_empty() {
        let text = "it has every channel that its calibration needs";
        result.working.show(|| Step::check(Code::MissingChannel, true, text.to_owned()));
    } else {
        result.flag(missing_channels(&unmeasured, &is_recorded, calibration, method));
    }
}

fn missing_channels(
    unmeasured: &[&ResponseFactor],
    is_recorded: &dyn Fn(Option<&Text>) -> bool,
    calibration: &Calibration,
    method: &Method,
) -> Finding {
    let mut channels: Vec<&Text> = unmeasured.iter().filter_map(|factor| factor.channel.as_ref()).collect();
    channels.sort();
    channels.dedup();
    // Some data systems export each channel as a run of its own. Their calibrations then come that way too.
    let comes_by_channel = calibration.standards().iter().all(|standard| {
        let recorded = standard.factors.iter().filter(|factor| is_recorded(factor.channel.as_ref())).count();
        recorded == 0 || recorded == standard.factors.len()
    });
    let is_whole = method.composition.as_ref().is_some_and(|rules| rules.closure != Closure::Partial);
    let has_other_channel = calibration.factors().any(|factor| is_recorded(factor.channel.as_ref()));
    let severity = if comes_by_channel && has_other_channel && !is_whole { Severity::Note } else { Severity::Suspect };
    let message = format!(
        "the run has nothing of channel {}, so {} went unmeasured; send that channel, with a peak of area 0 if it showed none",
        listed(channels),
        listed(unmeasured.iter().map(|factor| named(&factor.component)))
    );
    Finding::new(Code::MissingChannel, severity, message)
}
