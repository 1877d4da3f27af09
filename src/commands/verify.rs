//! `assayline verify`

use std::path::Path;
use std::time::Duration;

use assayline_engine::failure::{Failure, Result};
use assayline_engine::kept::check_kept;
use assayline_engine::reading::Profile;
use assayline_engine::service::migration::migrations;
use assayline_engine::service::recovery::gaps;
use assayline_engine::sources::files_read;
use assayline_engine::storage::EMBEDDED_LOG;
use assayline_history::{Folder, LogKind};
use assayline_ingest::log::EmbeddedLog;
use assayline_reports::{Sheet, row};
use assayline_schemas::wording::counted;
use assayline_web::access::Tokens;

use crate::ending::Ending;
use crate::flags::DataArg;
use crate::output::{FormatArg, print_sheet, say};

#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    data: DataArg,
    #[command(flatten)]
    format: FormatArg,
}

pub(crate) fn run(args: &Args) -> Result<Ending> {
    let folder = Folder::open(&args.data.data)?;
    let mut sheet = Sheet::new("verified", ["part", "verdict", "files", "runs", "state_parts"]);
    let mut faults = Vec::new();
    let verdict = |is_sound| if is_sound { "sound" } else { "damaged" };
    for id in folder.chains() {
        let chain = folder.verify(id);
        sheet.rows.push(row![
            id.to_string(),
            verdict(chain.faults.is_empty()),
            chain.files,
            chain.runs,
            chain.state_parts
        ]);
        faults.extend(chain.faults);
    }
    let mut others = vec![
        ("decisions", folder.decisions_after(0).err().map(Failure::from)),
        ("tokens", Tokens::read(&folder.store).err()),
        ("sources", files_read(&folder).err()),
        ("studies", check_kept(&folder.store).err()),
        ("profiles", Profile::all(&folder.store).err()),
        ("gaps", gaps(&folder.store).err()),
        ("migrations", migrations(&folder.store).err()),
    ];
    if folder.manifest.log == LogKind::Embedded
        && let Some(root) = folder.store.local_root()
    {
        others.push(("log", check_log(&root.join(EMBEDDED_LOG)).err()));
    }
    for (part, fault) in others {
        sheet.rows.push(row![part, verdict(fault.is_none()), None::<usize>, None::<usize>, None::<usize>]);
        if let Some(fault) = fault {
            faults.push(fault.to_string());
        }
    }
    for fault in &faults {
        say(fault);
    }
    // Damage must fail the command even if the output was closed.
    let printed = print_sheet(args.format.format, sheet);
    if !faults.is_empty() {
        return Err(Failure::Failed(format!("{} has {}", args.data.data, counted(faults.len(), "fault"))));
    }
    printed?;
    Ok(Ending::Done)
}

fn check_log(path: &Path) -> Result<()> {
    // A log that is missing is a fault, and must not be made anew by opening it.
    path.metadata().map_err(|error| Failure::file(path, error))?;
    Ok(EmbeddedLog::open(path, Duration::MAX)?.check()?)
}
