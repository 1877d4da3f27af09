//! Who decides something, and why.

use assayline_engine::alarms;
use assayline_engine::failure::{Failure, Result};
use assayline_schemas::alarm::Signature;

#[derive(Debug, clap::Args)]
pub(crate) struct SignatureArgs {
    /// The reason, for the record
    #[arg(long)]
    why: Option<String>,
    /// Who decides [default: the user's login]
    #[arg(long)]
    who: Option<String>,
}

impl SignatureArgs {
    pub(super) fn sign(&self) -> Result<Signature> {
        self.sign_as(self.why.as_deref().ok_or_else(|| Failure::usage("say why, with --why"))?, None)
    }

    /// For what needs no reason, and may be done where nobody is logged in.
    pub(super) fn sign_or(&self, why: &str) -> Result<Signature> {
        self.sign_as(self.why.as_deref().unwrap_or(why), Some("unknown"))
    }

    fn sign_as(&self, why: &str, last_resort: Option<&str>) -> Result<Signature> {
        let login = || ["USER", "LOGNAME", "USERNAME"].into_iter().find_map(|name| std::env::var(name).ok());
        let who = self.who.clone().or_else(login).or(last_resort.map(str::to_owned));
        let who = who.ok_or_else(|| Failure::usage("say who decides, with --who"))?;
        alarms::signature(&who, why)
    }
}
