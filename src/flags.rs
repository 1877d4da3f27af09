//! Flags that several commands share, and what each group of them becomes.

mod evaluating;
mod reading;
mod serving;

use assayline_study::Choice;
use clap::builder::{PossibleValue, PossibleValuesParser, TypedValueParser};

pub(crate) use self::evaluating::{ChartArgs, StudyArgs};
pub(crate) use self::reading::{MethodsArg, ReadArgs};
pub(crate) use self::serving::{DataArg, GasDayArg, ListenArgs, LogArgs, SourceArgs};

/// Reads a choice by its name, and lists the names in the help.
pub(crate) fn choice<T: Choice>() -> impl TypedValueParser<Value = T> {
    let mut values = Vec::new();
    for (name, _, meaning) in T::CHOICES {
        let aliases = T::ALIASES.iter().filter(|(_, meant)| meant == name).map(|(alias, _)| *alias);
        let value = PossibleValue::new(name).aliases(aliases);
        values.push(if meaning.is_empty() { value } else { value.help(meaning) });
    }
    PossibleValuesParser::new(values).try_map(|name| T::named(&name))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn names<T: clap::Args>() -> Vec<String> {
        T::augment_args(clap::Command::new("flags")).get_arguments().map(|flag| flag.get_id().to_string()).collect()
    }

    #[test]
    fn a_request_can_say_all_that_the_flags_can() {
        assert_eq!(names::<ReadArgs>(), assayline_engine::reading::ReadSettings::NAMES);
        assert_eq!(names::<StudyArgs>(), assayline_study::Rules::NAMES);
    }
}
