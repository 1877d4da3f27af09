//! What commands and routes do with alarms: find them, and record what people decide.

use assayline_history::{Action, Decision, Folder, Selection, View};
use assayline_processors::Name;
use assayline_schemas::Text;
use assayline_schemas::alarm::{Alarm, AlarmKind, AlarmState, Cause, Intervention, Signature};
use assayline_schemas::audit::Maintenance;
use assayline_schemas::result::RunResult;
use assayline_schemas::run::Kind;
use assayline_schemas::wording::quoted;
use jiff::Timestamp;

use crate::failure::{Failure, Result};

pub const MAX_IN_DOUBT: usize = 10_000;
const MAX_REASON_BYTES: usize = 2_000;

pub fn signature(who: &str, why: &str) -> Result<Signature> {
    if [who, why].iter().any(|text| text.trim().is_empty() || text.len() > MAX_REASON_BYTES) {
        return Err(Failure::Usage(format!("say who decides and why, each in 1 to {MAX_REASON_BYTES} bytes")));
    }
    Ok(Signature {
        time: assayline_schemas::time::to_microsecond(Timestamp::now()),
        who: who.to_owned(),
        why: why.to_owned(),
    })
}

/// An alarm that is acknowledged is still open.
pub fn is_in(alarm: &Alarm, state: AlarmState) -> bool {
    alarm.state == state || (alarm.state, state) == (AlarmState::Acknowledged, AlarmState::Open)
}

/// `north/gc-1`, or a cylinder's name.
pub fn owner(alarm: &Alarm) -> String {
    match &alarm.material {
        Some(material) if alarm.alarm == AlarmKind::Cylinder => material.to_string(),
        _ => format!("{}/{}", alarm.lab, alarm.instrument),
    }
}

/// The material whose own alarm would account for an instrument's alarm. The metrics carry this, so that Alertmanager
/// folds the same alarms as the pages do.
pub(crate) fn suspected_cylinder(alarm: &Alarm) -> Option<&Text> {
    let is_of_control = matches!(alarm.alarm, AlarmKind::Drift | AlarmKind::ControlBias);
    if !is_of_control || alarm.cause == Some(Cause::Instrument) {
        return None;
    }
    let material = alarm.moves.first().map_or(&alarm.material, |first| &first.material);
    let has_one_material = alarm.moves.iter().all(|moved| moved.material == *material);
    if has_one_material { material.as_ref() } else { None }
}

/// Whether `cylinder` is an open alarm that accounts for an instrument's.
pub fn explains(cylinder: &Alarm, alarm: &Alarm) -> bool {
    let is_open = cylinder.alarm == AlarmKind::Cylinder && cylinder.state != AlarmState::Cleared;
    is_open && suspected_cylinder(alarm).is_some_and(|material| Some(material) == cylinder.material.as_ref())
}

/// Without the instruments' alarms that an open alarm of their cylinder explains.
pub fn folded(mut alarms: Vec<Alarm>) -> Vec<Alarm> {
    let cylinders: Vec<Alarm> = alarms.iter().filter(|alarm| alarm.alarm == AlarmKind::Cylinder).cloned().collect();
    alarms.retain(|alarm| !cylinders.iter().any(|cylinder| explains(cylinder, alarm)));
    alarms
}

/// By its id, or by a start of it that no other has.
pub fn find(folder: &Folder, id: &str) -> Result<Alarm> {
    let is_whole = id.len() == assayline_schemas::stable_id(&[]).len();
    let selection = if is_whole { Selection::default().with("id", id) } else { Selection::default() };
    let mut alarms = folder.view(|view| view.alarms(&selection))?;
    alarms.retain(|alarm| !id.is_empty() && alarm.id.starts_with(id));
    if alarms.len() > 1 {
        return Err(Failure::Usage(format!("{} alarms start with {}; give more of the id", alarms.len(), quoted(id))));
    }
    alarms.pop().ok_or_else(|| {
        Failure::Missing(format!("there is no alarm {}; `assayline alarm list --all` shows the ids", quoted(id)))
    })
}

/// The first time that an alarm casts no doubt on.
fn doubt_ends(alarm: &Alarm) -> Option<Timestamp> {
    let known = alarm.in_doubt_until.and_then(|last| last.checked_add(jiff::SignedDuration::from_micros(1)).ok());
    known.or((alarm.state == AlarmState::Cleared).then_some(alarm.time))
}

/// The alarms that put a sample's result in doubt.
pub fn doubting(view: &View, result: &RunResult) -> Result<Vec<Alarm>, assayline_history::Error> {
    if result.kind != Kind::Sample {
        return Ok(Vec::new());
    }
    let mut alarms =
        view.alarms(&Selection::of_instrument(&result.lab, &result.instrument).with("method", &result.method))?;
    // A result that was computed again has been judged anew, and its findings say all.
    alarms.retain(|alarm| {
        let is_of_its_time = alarm.in_doubt_from.is_some_and(|from| from <= result.time)
            && doubt_ends(alarm).is_none_or(|end| result.time < end);
        let is_named = result.findings.iter().any(|finding| finding.alarm.as_ref() == Some(&alarm.id));
        is_named || (is_of_its_time && result.correction.is_none())
    });
    Ok(alarms)
}

/// The sample results from the last sound control until the alarm cleared, the newest first.
pub fn in_doubt(folder: &Folder, alarm: &Alarm) -> Result<Vec<RunResult>> {
    let Some(from) = alarm.in_doubt_from else { return Ok(Vec::new()) };
    let samples =
        Selection::of_instrument(&alarm.lab, &alarm.instrument).with("method", &alarm.method).with("kind", "sample");
    let selection = Selection { from: Some(from), before: doubt_ends(alarm), ..samples };
    Ok(folder.view(|view| view.results(&selection, MAX_IN_DOUBT))?)
}

fn last_run(folder: &Folder, selection: &Selection) -> Result<Option<Timestamp>> {
    Ok(folder.view(|view| view.newest(selection, None, 1))?.pop().map(|(run, _)| run.time))
}

/// What a person can do about one alarm.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Deed {
    Acknowledge,
    Clear,
    ClearAsFalse,
}

impl Deed {
    /// An alarm that has cleared can still be found false, while it keeps results in doubt.
    pub fn is_possible(self, alarm: &Alarm) -> bool {
        alarm.resolution.is_none() || (self == Self::ClearAsFalse && alarm.may_prove_false())
    }

    fn intervention(self, alarm: &Alarm) -> Intervention {
        match self {
            Self::Acknowledge => Intervention::Acknowledge(alarm.name()),
            // To clear a cylinder's alarm is to say that the instruments were right.
            Self::ClearAsFalse if alarm.alarm != AlarmKind::Cylinder => {
                Intervention::ClearAsFalse(Box::new(alarm.clone()))
            }
            Self::Clear | Self::ClearAsFalse => Intervention::Clear(alarm.name()),
        }
    }
}

/// Records what a person does about an alarm, and returns the alarm as it was.
pub fn intervene(folder: &Folder, id: &str, deed: Deed, by: Signature) -> Result<Alarm> {
    let alarm = find(folder, id)?;
    if !deed.is_possible(&alarm) {
        let resolution = alarm.resolution.unwrap_or_default();
        let mut message = format!("alarm {} is cleared already: {resolution}", alarm.id);
        if deed == Deed::ClearAsFalse && alarm.in_doubt_from.is_some() {
            message += "; its calibration has been used since, so if that was wrong, void it with `amend --void`";
        }
        return Err(Failure::Conflict(message));
    }
    let concerned = match &alarm.material {
        Some(material) if alarm.alarm == AlarmKind::Cylinder => Selection::default().with("material", material),
        _ => Selection::of_instrument(&alarm.lab, &alarm.instrument),
    };
    folder.store.enter(&Decision {
        by,
        action: Action::Intervene(deed.intervention(&alarm)),
        after: last_run(folder, &concerned)?,
    })?;
    Ok(alarm)
}

/// Returns the decision's number.
pub fn record_maintenance(
    folder: &Folder,
    (lab, instrument): Name,
    at: Option<Timestamp>,
    by: Signature,
) -> Result<usize> {
    if at > Some(Timestamp::now()) {
        return Err(Failure::usage(
            "the maintenance lies in the future, and nothing would be charted until then; record it when it is done",
        ));
    }
    // A misspelt name would record maintenance that no instrument gets.
    let Some(after) = last_run(folder, &Selection::of_instrument(&lab, &instrument))? else {
        let (lab, instrument) = (quoted(&lab), quoted(&instrument));
        return Err(Failure::Usage(format!(
            "the history has no run of instrument {instrument} in lab {lab}; check both names"
        )));
    };
    let action = Action::Intervene(Intervention::Maintenance { lab, instrument, at });
    Ok(folder.store.enter(&Decision { by, action, after: Some(after) })?)
}

pub fn maintenance_log(decisions: &[Decision]) -> Vec<Maintenance> {
    let mut log = Vec::new();
    for decision in decisions {
        if let Some(Intervention::Maintenance { lab, instrument, at }) = decision.intervention() {
            let by = decision.by.clone();
            log.push(Maintenance { lab: lab.clone(), instrument: instrument.clone(), at: at.unwrap_or(by.time), by });
        }
    }
    log
}
