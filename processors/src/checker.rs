//! Reports a check whose text is the same whether it passes or fails: as a step of the working, and as a finding.

use assayline_schemas::Text;
use assayline_schemas::finding::{Code, Finding, Severity};
use assayline_schemas::result::RunResult;
use assayline_schemas::working::{Step, Working};

pub(crate) struct Checker<'a> {
    code: Code,
    clause: &'a Option<Text>,
    working: Working,
}

impl<'a> Checker<'a> {
    pub(crate) fn new(code: Code, clause: &'a Option<Text>, result: &RunResult) -> Self {
        Self { code, clause, working: result.working.clone() }
    }

    /// Shows the step, and returns its text if the check fails.
    pub(crate) fn fault(&self, holds: bool, text: impl Fn() -> String) -> Option<String> {
        self.working.show(|| Step::check(self.code, holds, text()).clause(self.clause));
        (!holds).then(text)
    }

    /// Shows the step for one component, and flags the result if the check fails.
    pub(crate) fn flag_unless(
        &self,
        holds: bool,
        severity: Severity,
        id: &Text,
        result: &mut RunResult,
        text: impl Fn() -> String,
    ) {
        self.working.show(|| Step::check(self.code, holds, text()).on(id).clause(self.clause));
        if !holds {
            result.flag(Finding::new(self.code, severity, text()).on(id).clause(self.clause));
        }
    }
}
