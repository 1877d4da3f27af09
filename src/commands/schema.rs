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
    for (name, schema) in json_schemas() {
        if name == args.message {
            print_json(&schema)?;
        }
    }
    Ok(Ending::Done)
}
