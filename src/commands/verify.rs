//! `assayline verify`

use std::time::Duration;

use assayline_engine::failure::{Failure, Result};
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
    let (mut sheet, mut faults) =
        (Sheet::new("verified", ["part", "verdict", "files", "runs", "state_parts"]), Vec::new());
    let verdict = |is_sound| if is_sound { "sound" } else { "damaged" };
    for id in folder.chains() {
        let own = folder.verify(id);
        sheet.rows.push(row![id.to_string(), verdict(own.faults.is_empty()), own.files, own.runs, own.state_parts]);
        faults.extend(own.faults);
    }
    let mut others = vec![
        ("decisions", folder.decisions_after(0).map(drop).map_err(Failure::from)),
        ("tokens", Tokens::read(&folder.store).map(drop)),
        ("sources", assayline_engine::sources::files_read(&folder).map(drop)),
        ("studies", assayline_engine::kept::check_kept(&folder.store)),
        ("profiles", assayline_engine::reading::Profile::all(&folder.store).map(drop)),
    ];
    if let Some(root) = folder.store.local_root().filter(|_| folder.manifest.log == LogKind::Embedded) {
        let path = root.join(EMBEDDED_LOG);
        let check = |_| Ok(EmbeddedLog::open(&path, Duration::MAX)?.check()?);
        others.push(("log", path.metadata().map_err(|error| Failure::file(&path, error)).and_then(check)));
    }
    for (part, outcome) in others {
        sheet.rows.push(row![part, verdict(outcome.is_ok()), None::<usize>, None::<usize>, None::<usize>]);
        faults.extend(outcome.err().map(|fault| fault.to_string()));
    }
    faults.iter().for_each(say);
    match print_sheet(args.format.format, sheet) {
        _ if !faults.is_empty() => {
            Err(Failure::Failed(format!("{} has {}", args.data.data, counted(faults.len(), "fault"))))
        }
        printed => printed.map(|()| Ending::Done),
    }
}
