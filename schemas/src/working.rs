//! The working behind a result: each step of its calculation. The steps are recorded only if somebody asks for them.

use std::sync::{Arc, Mutex, PoisonError};

use schemars::JsonSchema;
use serde::Serialize;

use crate::finding::Code;
use crate::{Text, named_enum};

named_enum! {
    Phase {
        Calibration = "calibration",
        Curve = "curve",
        Amount = "amount",
        Rounding = "rounding",
        Properties = "properties",
        Uncertainty = "uncertainty",
        Check = "check",
    }
}

#[derive(Debug, Clone, PartialEq, Serialize, JsonSchema)]
pub struct Step {
    pub phase: Phase,
    pub component: Option<Text>,
    pub clause: Option<Text>,
    /// A formula with its numbers, or a figure with its limit.
    pub text: String,
    /// Of a check.
    pub code: Option<Code>,
    pub passed: Option<bool>,
}

impl Step {
    pub fn new(phase: Phase, text: String) -> Self {
        Self { phase, component: None, clause: None, text, code: None, passed: None }
    }

    pub fn check(code: Code, passed: bool, text: String) -> Self {
        Self { code: Some(code), passed: Some(passed), ..Self::new(Phase::Check, text) }
    }

    pub fn on(self, component: &Text) -> Self {
        Self { component: Some(component.clone()), ..self }
    }

    pub fn clause(self, clause: &Option<Text>) -> Self {
        Self { clause: clause.clone(), ..self }
    }
}

/// A record of steps. The default one records nothing and costs nothing. Clones share their steps.
#[derive(Debug, Clone, Default)]
pub struct Working(Option<Arc<Mutex<Vec<Step>>>>);

impl Working {
    /// A working that records its steps.
    pub fn kept() -> Self {
        Self(Some(Arc::default()))
    }

    pub fn is_kept(&self) -> bool {
        self.0.is_some()
    }

    /// Records a step. The closure is called only if steps are being recorded.
    pub fn show(&self, step: impl FnOnce() -> Step) {
        if let Some(steps) = &self.0 {
            steps.lock().unwrap_or_else(PoisonError::into_inner).push(step());
        }
    }

    pub fn steps(&self) -> Vec<Step> {
        match &self.0 {
            Some(steps) => steps.lock().unwrap_or_else(PoisonError::into_inner).clone(),
            None => Vec::new(),
        }
    }
}

/// All workings are equal, so that recording the steps does not change how results compare.
impl PartialEq for Working {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}
