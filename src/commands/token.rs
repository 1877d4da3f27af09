//! `assayline token`

use std::io::Write;
use std::path::Path;

use assayline_engine::failure::Result;
use assayline_engine::storage::open_store;
use assayline_history::Store;
use assayline_reports::{Sheet, row};
use assayline_schemas::Text;
use assayline_schemas::alarm::Signature;
use assayline_web::access::{Holder, Role, Token, Tokens};

use super::signing::SignatureArgs;
use crate::ending::Ending;
use crate::flags::DataArg;
use crate::flags::choice;
use crate::output::{FormatArg, print_sheet, say, stdout};

#[derive(Debug, clap::Subcommand)]
pub(crate) enum Args {
    /// Print a new token, once. From the first on, every request needs one
    #[command(after_help = "Example: assayline token create north-analysers --role send --lab north")]
    Create {
        /// The person or the program. Its changes are signed with this
        name: Text,
        /// What it may do
        #[arg(long, value_parser = choice::<Role>())]
        role: Role,
        /// The only lab whose runs it may send
        #[arg(long = "lab", value_name = "LAB")]
        only_lab: Option<Text>,
        #[command(flatten)]
        signature: SignatureArgs,
        #[command(flatten)]
        data: DataArg,
    },
    /// List who has had a token
    #[command(after_help = "Example: assayline token list")]
    List {
        #[command(flatten)]
        data: DataArg,
        #[command(flatten)]
        format: FormatArg,
    },
    /// End a token. A running service refuses it within a second
    #[command(after_help = "Example: assayline token revoke north-analysers")]
    Revoke {
        /// Whose
        name: Text,
        #[command(flatten)]
        signature: SignatureArgs,
        #[command(flatten)]
        data: DataArg,
    },
}

pub(crate) fn run(args: Args) -> Result<Ending> {
    match args {
        Args::Create { name, role, only_lab, signature, data } => {
            let is_new_local_folder = !data.data.contains("://") && !Path::new(&data.data).exists();
            if is_new_local_folder {
                say(format_args!(
                    "warning: {} is a new data folder; a service that uses another will not know this token, so give its folder with --data",
                    std::path::absolute(&data.data)?.display()
                ));
            }
            let store = open_store(&data.data)?;
            let secret = Tokens::read(&store)?.issue(
                &store,
                Holder { name, role, lab: only_lab },
                signature.sign_or("made")?,
            )?;
            let mut out = stdout();
            writeln!(out, "{secret}")?;
            out.flush()?;
            say(format_args!("Keep it now: {} has only its hash.", data.data));
        }
        Args::List { data, format } => {
            let line = |Token { holder, issued, revoked, .. }| {
                let (ended, ended_by) = revoked.map(|by: Signature| (by.time, by.who)).unzip();
                row![holder.name, holder.role.name(), holder.lab, issued.time, issued.who, ended, ended_by]
            };
            let columns = ["name", "role", "lab", "made", "made_by", "revoked", "revoked_by"];
            let tokens = Tokens::read(&Store::open(&data.data)?)?;
            print_sheet(format.format, Sheet::new("tokens", columns).with(tokens.all.into_iter().map(line)))?;
        }
        Args::Revoke { name, signature, data } => {
            let store = Store::open(&data.data)?;
            Tokens::read(&store)?.revoke(&store, name, signature.sign_or("revoked")?)?;
            say("Revoked.");
        }
    }
    Ok(Ending::Done)
}
