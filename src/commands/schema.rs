//! `assayline schema`

use assayline_engine::failure::Result;
use assayline_schemas::json_schemas;
use clap::builder::PossibleValuesParser;

use crate::ending::Ending;
use crate::output::print_json;

#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    /// A message, or the HTTP API
    #[arg(value_parser = PossibleValuesParser::new(["run", "result", "finding", "alarm", "rejection", "openapi"]))]
    message: String,
}

pub(crate) fn run(args: &Args) -> Result<Ending> {
    if args.message == "openapi" {
        print_json(&assayline_web::openapi_document())?;
    }
    json_schemas().iter().filter(|(name, _)| *name == args.message).try_for_each(|(_, schema)| print_json(schema))?;
    Ok(Ending::Done)
}
