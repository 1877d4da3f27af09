//! What a stored run was computed with, beside its method. The register of cylinders and the specifications change, and
//! a replay must not let that change a result which nobody has asked to have reprocessed.

use crate::finding::{Code, Finding};
use crate::result::RunResult;
use crate::specification::{Specification, Verdict};

/// The default is that of a new run, which takes whatever is in force.
#[derive(Debug, Clone, Default)]
pub struct Recalled {
    pub certificate: Lookup,
    /// `None` stands for those in force.
    pub specifications: Option<Vec<Specification>>,
    /// The note that it had in place of a verdict, since its stream seemed misspelt.
    pub near_miss: Option<Box<Finding>>,
}

/// How a run's `cylinder` is looked up.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub enum Lookup {
    #[default]
    Newest,
    Edition(u32),
    /// The register did not have it.
    Unknown,
    /// It was taken as a mere label.
    Ignored,
}

impl Recalled {
    pub fn of(result: &RunResult) -> Self {
        let certificate = match result.certificates.iter().find(|used| used.is_injected) {
            Some(used) => Lookup::Edition(used.edition),
            None if result.has_finding(Code::Cylinder) => Lookup::Unknown,
            None => Lookup::Ignored,
        };
        let specifications: Vec<_> = result.specifications.iter().map(Verdict::specification).collect();
        let mut near_miss = None;
        if specifications.is_empty() {
            near_miss =
                result.findings.iter().find(|finding| finding.code == Code::Specification).cloned().map(Box::new);
        }
        Self { certificate, specifications: Some(specifications), near_miss }
    }
}

/// It is no part of what was sent, so it does not change how runs compare.
impl PartialEq for Recalled {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}
