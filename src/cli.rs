//! The commands.

use assayline_engine::failure::Result;
use clap::{CommandFactory, FromArgMatches, Parser};

use crate::commands::*;
use crate::ending::Ending;

/// Quantifies gas-chromatography runs, checks their precision, keeps their history and raises drift alarms.
#[derive(Debug, Parser)]
#[command(name = "assayline", version, arg_required_else_help = true)]
#[command(after_help = "`assayline COMMAND --help` shows a command's flags and an example.
Settings come from flags, then ASSAYLINE_* variables, then assayline.toml.
Exit codes: 0 done, 1 input refused or job failed, 2 wrong usage, 3 findings under --strict.")]
pub(crate) enum Command {
    /// Run the whole service on a simulated plant
    #[command(after_help = "Example: assayline demo")]
    Demo(demo::Args),
    /// Run the service
    #[command(after_help = "Example: assayline serve --data /var/lib/assayline --kafka broker:9092")]
    Serve(serve::Args),
    /// Send runs to the service
    #[command(after_help = "Example: assayline ingest runs.csv --lab north --timezone Asia/Shanghai")]
    Ingest(ingest::Args),
    /// Print runs as they are read; store nothing
    #[command(after_help = "Example: assayline inspect runs.csv")]
    Inspect(inspect::Args),
    /// Quantify and check runs in memory; store nothing
    #[command(after_help = "Example: assayline quantify examples/natural-gas.jsonl")]
    Quantify(quantify::Args),
    /// Evaluate an interlaboratory study (GB/T 6379.2, ISO 5725-2)
    #[command(after_help = "Example: assayline study examples/round-robin.csv --report report.html")]
    Study(study::Args),
    /// Adopt a study's r and R as the plant's limits for a method
    #[command(
        after_help = "Example: assayline adopt round-robin.csv --method astm-d6968 --effective 2027-01-01 --why \"Round 3\""
    )]
    Adopt(adopt::Args),
    /// Draw control charts of a series
    #[command(after_help = "Example: assayline chart examples/control.csv --report chart.html")]
    Chart(chart::Args),
    /// List, show, acknowledge or clear alarms
    #[command(subcommand, after_help = "Example: assayline alarm clear 3f2a --why \"Loop purged\"")]
    Alarm(alarm::Args),
    /// Record maintenance, which starts an instrument's baselines anew
    #[command(after_help = "Example: assayline maintenance --lab north --instrument gc-1 --why \"New column\"")]
    Maintenance(maintenance::Args),
    /// List the files read from watched folders, and why any was refused
    #[command(after_help = "Example: assayline sources --data /var/lib/assayline")]
    Sources(sources::Args),
    /// Show each stream's latest usable values
    #[command(after_help = "Example: assayline streams --stream export")]
    Streams(streams::Args),
    /// Average the usable samples of each stream by hour, gas day or month
    #[command(after_help = "Example: assayline average --by day --timezone Europe/Berlin --gas-day 06:00")]
    Average(average::Args),
    /// Compare an on-line analyser with a lab's spot samples
    #[command(after_help = "Example: assayline validate --stream export --report validation.html")]
    Validate(validate::Args),
    /// Show by month for how much of the time each instrument had usable results
    #[command(after_help = "Example: assayline availability --from 2026-03-01 --to 2026-03-31")]
    Availability(availability::Args),
    /// Enter, correct or list the certificates of cylinders
    #[command(subcommand, after_help = "Example: assayline cylinder add certificate.toml --why \"Delivered\"")]
    Cylinder(cylinder::Args),
    /// Run SQL over the history
    #[command(
        after_help = "Example: assayline query \"SELECT lab, avg(value) FROM results WHERE component = 'ethane' GROUP BY lab\""
    )]
    Query(query::Args),
    /// Trace a result from its peaks to its printed figures
    #[command(after_help = "Example: assayline explain gc1-0042")]
    Explain(explain::Args),
    /// Write the test report of a sample
    #[command(after_help = "Example: assayline report S-118 --output S-118.html")]
    Report(report::Args),
    /// Correct or void one run; it and all that rests on it get new revisions
    #[command(after_help = "Example: assayline amend gc1-0042 --set peaks.ethane.area=5490 --why \"Integrated again\"")]
    Amend(amend::Args),
    /// Compute a range of runs again, after a corrected certificate or method
    #[command(
        after_help = "Example: assayline reprocess --instrument gc-1 --from 2026-03-01 --certificate ethane=4.52"
    )]
    Reprocess(reprocess::Args),
    /// Make, list or revoke tokens for the service
    #[command(subcommand, after_help = "Example: assayline token create li --role qa")]
    Token(token::Args),
    /// Check every file of a data folder
    #[command(after_help = "Example: assayline verify --data /var/lib/assayline")]
    Verify(verify::Args),
    /// Copy a data folder while the service runs; the next time, only what is new
    #[command(after_help = "Example: assayline backup --data /var/lib/assayline --to /mnt/backup/assayline")]
    Backup(backup::Args),
    /// Carry a data folder over to another log, store or number of partitions
    #[command(after_help = "Example: assayline migrate --data old --to new --kafka broker:9092 --partitions 3")]
    Migrate(migrate::Args),
    /// Record that the broker has lost messages, and go on in the same data folder
    #[command(after_help = "Example: assayline recover --kafka broker:9092 --why \"Retention passed in the shutdown\"")]
    Recover(recover::Args),
    /// Print the settings in force and where each comes from, with secrets hidden
    #[command(after_help = "Example: assayline settings")]
    Settings(settings::Args),
    /// List, show or check methods
    #[command(subcommand, after_help = "Example: assayline method show gb-t-13610")]
    Method(method::Args),
    /// Print the runs of a simulated fleet, as JSON Lines
    #[command(after_help = "Example: assayline simulate --instruments 6 --runs 600 --seed 1")]
    Simulate(simulate::Args),
    /// Print the JSON Schema of a message
    #[command(after_help = "Example: assayline schema run")]
    Schema(schema::Args),
    /// Print completions for a shell
    #[command(after_help = "Example: assayline completions bash")]
    Completions(manual::Completions),
    /// Write the man pages
    #[command(after_help = "Example: assayline man /usr/local/share/man/man1")]
    Man(manual::Man),
}

/// The commands as `--help` lists them: by who uses them.
const GROUPS: [(&str, &[&str]); 6] = [
    ("to start with", &["demo", "inspect", "quantify"]),
    ("for the operator, who runs the analysers", &["ingest", "sources", "alarm", "maintenance"]),
    ("for the plant's chemist, who answers for the gas", &["streams", "average", "validate", "availability"]),
    (
        "for the QA chemist, who answers for the results",
        &["explain", "report", "amend", "reprocess", "cylinder", "query", "chart", "study", "adopt", "method"],
    ),
    (
        "for the engineer, who runs the service",
        &["serve", "settings", "token", "verify", "backup", "migrate", "recover", "completions", "man"],
    ),
    ("for the developer, who connects other systems", &["schema", "simulate"]),
];

/// Clap has one heading for all commands, so the groups are written into the template of the help.
fn with_grouped_help(commands: clap::Command) -> clap::Command {
    let heading = commands.get_styles().get_header();
    let literal = commands.get_styles().get_literal();
    let mut lines = vec!["{about-with-newline}\n{usage-heading} {usage}".to_owned()];
    for (audience, names) in GROUPS {
        lines.push(format!("\n{heading}Commands {audience}:{heading:#}"));
        for name in names {
            let about = commands.find_subcommand(name).and_then(clap::Command::get_about).cloned().unwrap_or_default();
            lines.push(format!("  {literal}{name:<12}{literal:#}  {about}"));
        }
    }
    lines.push(format!("\n{heading}Options:{heading:#}\n{{options}}{{after-help}}"));
    commands.help_template(lines.join("\n"))
}

pub(crate) fn parse() -> Result<Command> {
    let matches = crate::settings::matches(&with_grouped_help(Command::command()))?;
    let mut command = Command::from_arg_matches(&matches).unwrap_or_else(|error| error.exit());
    if let (Command::Ingest(args), Some((_, matches))) = (&mut command, matches.subcommand()) {
        args.keep_strongest_destination(|name| matches.value_source(name));
    }
    Ok(command)
}

impl Command {
    pub(crate) fn run(self) -> Result<Ending> {
        match self {
            Self::Demo(args) => demo::run(args),
            Self::Serve(args) => serve::run(args),
            Self::Ingest(args) => ingest::run(&args),
            Self::Inspect(args) => inspect::run(&args),
            Self::Quantify(args) => quantify::run(&args),
            Self::Study(args) => study::run(&args),
            Self::Adopt(args) => adopt::run(&args),
            Self::Chart(args) => chart::run(&args),
            Self::Alarm(args) => alarm::run(args),
            Self::Maintenance(args) => maintenance::run(&args),
            Self::Sources(args) => sources::run(&args),
            Self::Streams(args) => streams::run(&args),
            Self::Average(args) => average::run(&args),
            Self::Validate(args) => validate::run(&args),
            Self::Availability(args) => availability::run(&args),
            Self::Cylinder(args) => cylinder::run(args),
            Self::Query(args) => query::run(&args),
            Self::Method(args) => method::run(args),
            Self::Simulate(args) => simulate::run(&args),
            Self::Explain(args) => explain::run(&args),
            Self::Report(args) => report::run(&args),
            Self::Amend(args) => amend::run(&args),
            Self::Reprocess(args) => reprocess::run(&args),
            Self::Token(args) => token::run(args),
            Self::Verify(args) => verify::run(&args),
            Self::Backup(args) => backup::run(&args),
            Self::Migrate(args) => migrate::run(&args),
            Self::Recover(args) => recover::run(&args),
            Self::Settings(args) => settings::run(&args, &Self::command()),
            Self::Completions(args) => manual::completions(&args, Self::command()),
            Self::Man(args) => manual::man(&args, Self::command()),
            Self::Schema(args) => schema::run(&args),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_flags_clash() {
        Command::command().debug_assert();
    }

    #[test]
    fn every_command_is_in_exactly_one_group() {
        let commands = Command::command();
        let mut all: Vec<&str> = commands.get_subcommands().map(clap::Command::get_name).collect();
        let mut grouped: Vec<&str> = GROUPS.iter().flat_map(|(_, names)| names.iter().copied()).collect();
        all.sort_unstable();
        grouped.sort_unstable();
        assert_eq!(grouped, all);
    }

    /// Splits a line as a shell does, where it has no other quotes than double ones.
    fn words(line: &str) -> Vec<&str> {
        let mut words = Vec::new();
        for (index, part) in line.split('"').enumerate() {
            let is_quoted = index % 2 == 1;
            if is_quoted {
                words.push(part);
            } else {
                words.extend(part.split_whitespace());
            }
        }
        words
    }

    fn check_examples(parent: &clap::Command, depth: usize) {
        for command in parent.get_subcommands() {
            let name = command.get_name();
            let help = command.get_after_help().map(ToString::to_string).unwrap_or_default();
            let example = help.lines().find_map(|line| line.strip_prefix("Example: "));
            let example = words(example.unwrap_or_else(|| panic!("{name} has no example")));
            assert_eq!(parent.find_subcommand(example[depth]).map(clap::Command::get_name), Some(name));
            if let Err(error) = Command::try_parse_from(example) {
                panic!("the example of {name} does not parse: {error}");
            }
            check_examples(command, depth + 1);
        }
    }

    #[test]
    fn every_command_has_an_example_of_itself_that_parses() {
        check_examples(&Command::command(), 1);
    }
}
