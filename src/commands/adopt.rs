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
use crate::flags::choice;
use crate::output::{FormatArg, print_sheet, say, warn};

#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    /// The limits hold for runs from this date or time on
    #[arg(long, value_name = "TIME")]
    effective: String,
    /// How the limits follow the level
    #[arg(long, value_parser = choice::<LimitModel>(), default_value = "chosen")]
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
    let selector = &args.subject.selector;
    let id = selector
        .read
        .method
        .as_ref()
        .ok_or_else(|| Failure::Usage("say whose limits these are, with --method".to_owned()))?;
    let effective = period::start(&Zone::of(selector.read.timezone.as_ref()), "--effective", &args.effective)?;
    let library = selector.methods.load()?;
    let method = library.get(id).map_err(|unknown| Failure::Usage(format!("--method: {}", unknown.message)))?;
    let study = args.subject.evaluate(&library)?;
    if !study.refused.is_empty() {
        return Err(Failure::failed("nothing was adopted, since some input was refused; correct it first"));
    }
    for line in &study.conclusion {
        say(line);
    }
    let adoption = adoption(&study, method, effective, &args.limits, args.model, warn)?;
    let decision = Decision { action: Action::AdoptLimits(adoption), by: args.signature.sign()?, after: None };
    if !args.dry_run {
        Folder::open(selector.data.as_deref().unwrap_or(DEFAULT_DATA))?.store.enter(&decision)?;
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
        sheet.rows.extend(components.iter().map(|limits| {
            let [r, big_r] = [&limits.r, &limits.big_r].map(|limit| limit.as_ref().map(ToString::to_string));
            row![method, from, limits.component, limits.levels[0], limits.levels[1], r, big_r, by.time, by.who, by.why]
        }));
    }
    sheet.with_component_names()
}
