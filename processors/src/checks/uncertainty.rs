//! An `uncertainty` that has no amount to belong to.

use assayline_schemas::Text;
use assayline_schemas::finding::{Code, Finding};
use assayline_schemas::method::Method;
use assayline_schemas::result::RunResult;
use assayline_schemas::run::Run;
use assayline_schemas::wording::{listed, quoted};

pub(crate) fn unused_uncertainty(run: &Run, method: &Method, result: &mut RunResult) {
    if run.uncertainty.is_empty() {
        return;
    }
    let (field, names): (_, Vec<&Text>) = if run.values.is_empty() {
        ("standard", run.standard.0.iter().map(|(name, _)| name).collect())
    } else {
        ("values", run.values.0.iter().map(|(name, _)| name).collect())
    };
    let ids: Vec<Text> = names.into_iter().map(|name| method.component_id(name)).collect();
    let stated = run.uncertainty.read(method).unwrap_or_default();
    let unused: Vec<String> =
        stated.iter().filter(|entry| !ids.contains(&entry.component)).map(|entry| quoted(&entry.component)).collect();
    if unused.is_empty() {
        return;
    }
    let message = if ids.is_empty() {
        "`uncertainty` was not used; send it beside `values`, or beside the `standard` of a calibration".to_owned()
    } else {
        format!(
            "the `uncertainty` of {} was not used, since `{field}` has no such amount; check the name",
            listed(unused)
        )
    };
    result.flag(Finding::note(Code::UnreadField, message));
}
