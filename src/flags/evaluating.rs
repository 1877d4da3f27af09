//! How a study is evaluated, and how a series is charted.

use assayline_study::chart::{self, Grouping, Kind};
use assayline_study::{Censored, Factor, Outliers, Profile, Rules, certified};

use super::choice;

#[derive(Debug, Clone, clap::Args)]
#[command(next_help_heading = "Evaluating")]
pub(crate) struct StudyArgs {
    /// Remove outliers as ISO 5725-2 does, or test once and keep everything
    #[arg(long, value_parser = choice::<Outliers>(), default_value = "iso")]
    outliers: Outliers,
    /// astm-e691 marks h and k at 0.5 %, and removes nothing
    #[arg(long, value_parser = choice::<Profile>(), default_value = "iso-5725")]
    profile: Profile,
    /// Leave out a lab, a cell or one result: LAB[:MATERIAL[:COMPONENT]][@VALUE or @RUN][=REASON]; may be repeated
    #[arg(long, value_name = "WHAT")]
    exclude: Vec<String>,
    /// Keep a lab or a cell that the tests would remove: LAB[:MATERIAL[:COMPONENT]][=REASON]; may be repeated
    #[arg(long, value_name = "WHAT")]
    keep: Vec<String>,
    /// The reason for each --exclude and --keep that gives none
    #[arg(long)]
    reason: Option<String>,
    /// The factors within a lab: instrument, day, both, or none [default for runs: those that vary]
    #[arg(long, value_parser = choice::<Factor>(), value_delimiter = ',')]
    nested: Option<Vec<Factor>>,
    /// What to do with a result such as <0.05
    #[arg(long, value_parser = choice::<Censored>(), default_value = "drop")]
    censored: Censored,
    /// A certified value, for the bias: [MATERIAL[:COMPONENT]=]VALUE, in the level's unit; may be repeated
    #[arg(long, value_name = "WHAT", value_parser = certified, allow_negative_numbers = true)]
    certified: Vec<(Option<String>, f64)>,
    /// Show codes in place of the labs' names, and print the key to stderr
    #[arg(long)]
    code_labs: bool,
}

impl StudyArgs {
    pub(crate) fn rules(&self) -> Rules {
        let Self { outliers, profile, exclude, keep, reason, nested, censored, certified, code_labs } = self.clone();
        Rules { outliers, profile, exclude, keep, reason, nested, censored, certified, code_labs }
    }
}

#[derive(Debug, Clone, clap::Args)]
#[command(next_help_heading = "Charting")]
pub(crate) struct ChartArgs {
    /// Which charts [default: all that the subgroups allow]
    #[arg(long, value_parser = choice::<Kind>(), value_delimiter = ',')]
    chart: Vec<Kind>,
    /// `day`, `none`, or a number of results [default: a table's day or subgroup column, or else its rows]
    #[arg(long, value_parser = Grouping::parse)]
    subgroup: Option<Grouping>,
    /// How many subgroups, from the first, set the centre and σ
    #[arg(long, default_value_t = chart::Rules::USUAL.baseline, value_parser = clap::value_parser!(u32).range(1..))]
    baseline: u32,
    /// A known centre, such as a certified value
    #[arg(long, alias = "centre", allow_negative_numbers = true, value_parser = within(-1e100, 1e100))]
    center: Option<f64>,
    /// A known standard deviation of single results
    #[arg(long, value_parser = within(0.0, 1e100))]
    sigma: Option<f64>,
    /// The EWMA's weight
    #[arg(long, default_value_t = chart::Rules::USUAL.lambda, value_parser = within(0.0, 1.0))]
    lambda: f64,
    /// The CUSUM's allowance, in standard errors
    #[arg(long, default_value_t = chart::Rules::USUAL.cusum_k, value_parser = within(0.0, 100.0))]
    cusum_k: f64,
    /// The CUSUM's decision interval, in standard errors
    #[arg(long, default_value_t = chart::Rules::USUAL.cusum_h, value_parser = within(0.0, 100.0))]
    cusum_h: f64,
}

fn within(low: f64, high: f64) -> impl Fn(&str) -> Result<f64, String> + Clone {
    move |text| match text.parse::<f64>() {
        Ok(number) if number > low && number <= high => Ok(number),
        _ => Err(format!("give a number above {low:e} and up to {high:e}")),
    }
}

impl ChartArgs {
    pub(crate) fn rules(&self) -> chart::Rules {
        let Self { chart, subgroup, baseline, center, sigma, lambda, cusum_k, cusum_h } = self.clone();
        chart::Rules { chart, subgroup, baseline, center, sigma, lambda, cusum_k, cusum_h }
    }
}
