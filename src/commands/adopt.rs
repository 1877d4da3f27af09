//! `assayline adopt`

use assayline_engine::failure::{Failure, Result};
use assayline_engine::period;
use assayline_engine::storage::DEFAULT_DATA;
use assayline_history::{Action, Decision, Folder};
use assayline_reports::{Sheet, row};
use assayline_schemas::method::{Adoption, Measure};
use assayline_schemas::zone::Zone;
use assayline_study::{LimitModel, adoption};

use super::signing::SignatureArgs;
use super::study::Subject;
use crate::ending::Ending;
use crate::output::{FormatArg, print_sheet, say};

#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    /// The limits hold for runs from this date or time on
    #[arg(long, value_name = "TIME")]
    effective: String,
    /// How the limits follow the level
    #[arg(long, value_parser = crate::flags::choice::<LimitModel>(), default_value = "chosen")]
    model: LimitModel,
    /// Which limits to adopt
    #[arg(long, value_delimiter = ',', default_value = "r,R", value_parser = measure)]
    limits: Vec<Measure>,
    #[command(flatten)]
    signature: SignatureArgs,
    /// Only show what would be adopted
    #[arg(long)]
    dry_run: bool,
    #[command(flatten)]
    format: FormatArg,
    #[command(flatten)]
    subject: Subject,
}

fn measure(text: &str) -> Result<Measure, &'static str> {
    Measure::ALL.iter().copied().find(|measure| measure.as_str() == text).ok_or("say r, R, or r,R")
}

pub(crate) fn run(args: &Args) -> Result<Ending> {
    let subject = &args.subject.selector;
    let id = subject
        .read
        .method
        .as_ref()
        .ok_or_else(|| Failure::Usage("say whose limits these are, with --method".to_owned()))?;
    let effective = period::start(&Zone::of(subject.read.timezone.as_ref()), "--effective", &args.effective)?;
    let library = subject.methods.load()?;
    let method = library.get(id).map_err(|unknown| Failure::Usage(format!("--method: {}", unknown.message)))?;
    let study = args.subject.evaluate(&library)?;
    if !study.refused.is_empty() {
        return Err(Failure::failed("nothing was adopted, since some input was refused; correct it first"));
    }
    study.conclusion.iter().for_each(say);
    let decision = Decision {
        action: Action::AdoptLimits(adoption(
            &study,
            method,
            effective,
            &args.limits,
            args.model,
            crate::output::warn,
        )?),
        by: args.signature.sign()?,
        after: None,
    };
    if !args.dry_run {
        Folder::open(subject.data.as_deref().unwrap_or(DEFAULT_DATA))?.store.enter(&decision)?;
    }
    print_sheet(args.format.format, adopted(&[decision]))?;
    Ok(Ending::Done)
}

pub(super) fn adopted(decisions: &[Decision]) -> Sheet {
    let mut sheet = Sheet::new(
        "adopted",
        ["method", "effective", "component", "lowest_level", "highest_level", "r", "R", "decided", "who", "why"],
    );
    for Decision { by, action, .. } in decisions {
        let Action::AdoptLimits(Adoption { method, from, components }) = action else { continue };
        sheet.rows.extend(components.iter().map(|own| {
            let [r, big_r] = [&own.r, &own.big_r].map(|limit| limit.as_ref().map(ToString::to_string));
            row![method, from, own.component, own.levels[0], own.levels[1], r, big_r, by.time, by.who, by.why]
        }));
    }
    sheet
}
