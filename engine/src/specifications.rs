//! The specifications of the settings file.

use std::collections::BTreeSet;

use assayline_schemas::method::{Library, MethodFile};
use assayline_schemas::specification::{self, Specification};
use assayline_schemas::wording::{listed, nearest, quoted};

use crate::failure::{Failure, Result};

pub fn put_in_force(settings_file: &MethodFile, library: &mut Library) -> Result<()> {
    let specifications = specification::read(settings_file, library).map_err(Failure::usage)?;
    library.set_specifications(&specifications);
    Ok(())
}

/// A warning for each specification that is for none of the `streams`, as when its stream is misspelt.
pub fn unused<'a>(specifications: &[Specification], streams: impl IntoIterator<Item = &'a str>) -> Vec<String> {
    let mut warnings = Vec::new();
    if specifications.is_empty() {
        return warnings;
    }
    let streams: BTreeSet<&str> = streams.into_iter().collect();
    for Specification { terms, .. } in
        specifications.iter().filter(|unused| !streams.iter().any(|stream| unused.is_for(stream)))
    {
        let advice = match nearest(&terms.stream, streams.iter().copied()) {
            Some(meant) => format!("did you mean {}?", quoted(meant)),
            None if streams.is_empty() => "a run names its stream in the field `stream`".to_owned(),
            None => format!("the streams are {}", listed(streams.iter().map(|stream| quoted(stream)))),
        };
        warnings.push(format!(
            "the specification {} has judged nothing, since no sample is of the stream {}; {advice}",
            quoted(&terms.name),
            quoted(&terms.stream)
        ));
    }
    warnings
}
