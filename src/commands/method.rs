//! `assayline method`

use std::io::Write;
use std::path::PathBuf;

use assayline_engine::failure::{Failure, Result};
use assayline_engine::storage::find_folder;
use assayline_history::Folder;
use assayline_reports::{Sheet, row};
use assayline_schemas::Text;
use assayline_schemas::method::{Library, Method};

use super::adopt::adopted;
use crate::ending::Ending;
use crate::flags::{DataArg, MethodsArg};
use crate::output::{Format, FormatArg, print_json, print_sheet, stdout};

#[derive(Debug, clap::Subcommand)]
pub(crate) enum Args {
    /// List the methods, each with its version and hash
    #[command(after_help = "Example: assayline method list")]
    List {
        #[command(flatten)]
        methods: MethodsArg,
        #[command(flatten)]
        format: FormatArg,
    },
    /// Print a method as TOML, with what it extends merged in
    #[command(after_help = "Example: assayline method show gb-t-13610")]
    Show {
        /// A method's id, or a result's `method_hash`
        name: String,
        /// With the options of this instrument
        #[arg(long = "for", value_name = "LAB/INSTRUMENT")]
        owner: Option<String>,
        #[command(flatten)]
        methods: MethodsArg,
        #[command(flatten)]
        data: DataArg,
        #[command(flatten)]
        format: FormatArg,
    },
    /// List the limits that the plant has adopted from its studies
    #[command(after_help = "Example: assayline method adopted")]
    Adopted {
        #[command(flatten)]
        data: DataArg,
        #[command(flatten)]
        format: FormatArg,
    },
    /// Check method files, as the service does at its start
    #[command(after_help = "Example: assayline method check examples/methods")]
    Check {
        /// Files, or folders of them
        #[arg(value_name = "PATH")]
        files: Vec<PathBuf>,
        #[command(flatten)]
        methods: MethodsArg,
        #[command(flatten)]
        format: FormatArg,
    },
}

pub(crate) fn run(args: Args) -> Result<Ending> {
    match args {
        Args::List { methods, format } => list(&methods, format.format, |_| true)?,
        Args::Adopted { data, format } => {
            print_sheet(format.format, adopted(&Folder::open(&data.data)?.decisions_after(0)?))?;
        }
        Args::Check { files, mut methods, format } => {
            methods.methods.extend(files);
            list(&methods, format.format, |file| file.is_some() || methods.methods.is_empty())?;
        }
        Args::Show { name, owner, methods, data, format } => {
            let text = find(&name, owner.as_deref(), &methods, &data)?;
            if matches!(format.format, Format::Json | Format::Jsonl) {
                print_json(&text.parse::<toml::Table>().map_err(Failure::failed)?)?;
            } else {
                let mut out = stdout();
                out.write_all(text.as_bytes())?;
                out.flush()?;
            }
        }
    }
    Ok(Ending::Done)
}

fn list(methods: &MethodsArg, format: Format, is_shown: impl Fn(Option<&str>) -> bool) -> Result<()> {
    let library = methods.load()?;
    let line = |(method, file): (&Method, Option<&str>)| {
        row![method.id, method.version, method.hash, method.unit, file.unwrap_or("built in"), method.title]
    };
    let rows = library.methods().filter(|(_, file)| is_shown(*file)).map(line);
    print_sheet(format, Sheet::new("methods", ["id", "version", "hash", "unit", "source", "title"]).with(rows))
}

fn find(name: &str, owner: Option<&str>, methods: &MethodsArg, data: &DataArg) -> Result<String> {
    let library = methods.load()?;
    let general = match library.get(name) {
        Ok(general) => general,
        Err(unknown) => return find_by_hash(name, &library, data)?.ok_or(Failure::Failed(unknown.message)),
    };
    // A lab's name may hold a slash too, so each slash is tried as the one before the instrument.
    let owner = owner.unwrap_or_default();
    for (slash, _) in owner.match_indices('/') {
        let lab = Text::from(&owner[..slash]);
        let instrument = Text::from(&owner[slash + 1..]);
        if let Ok(specific) = library.for_instrument(name, &lab, &instrument)
            && specific.hash != general.hash
        {
            return Ok(specific.text.clone());
        }
    }
    Ok(general.text.clone())
}

/// Looks among the loaded methods first, and then in the history.
fn find_by_hash(hash: &str, library: &Library, data: &DataArg) -> Result<Option<String>> {
    if let Some(method) = library.versions().find(|method| method.hash == hash) {
        return Ok(Some(method.text.clone()));
    }
    let Some(folder) = find_folder(&data.data)? else { return Ok(None) };
    Ok(folder.view(|view| view.method_text(hash))?)
}
