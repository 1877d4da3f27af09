//! What a person decides about a study.

use assayline_schemas::{Text, component};

use super::Choice;

#[derive(Debug, Clone, Default)]
pub struct Rules {
    pub outliers: Outliers,
    pub profile: Profile,
    /// Each is `LAB[:MATERIAL[:COMPONENT]][@VALUE or @RUN][=REASON]`.
    pub exclude: Vec<String>,
    /// Labs or cells that the tests may not remove.
    pub keep: Vec<String>,
    /// The reason for each of `exclude` and `keep` that gives none.
    pub reason: Option<String>,
    /// The factors within a lab. If none are given, runs have those that vary.
    pub nested: Option<Vec<Factor>>,
    pub censored: Censored,
    /// Certified values, each with the name of its level if one was given.
    pub certified: Vec<(Option<String>, f64)>,
    pub code_labs: bool,
}

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub enum Outliers {
    #[default]
    Iso,
    Keep,
}

impl Choice for Outliers {
    const CHOICES: &[(&str, Self, &str)] = &[("iso", Self::Iso, ""), ("keep", Self::Keep, "")];
}

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub enum Profile {
    #[default]
    Iso5725,
    AstmE691,
}

impl Choice for Profile {
    const CHOICES: &[(&str, Self, &str)] = &[("iso-5725", Self::Iso5725, ""), ("astm-e691", Self::AstmE691, "")];
    const ALIASES: &[(&str, &str)] = &[("iso", "iso-5725"), ("e691", "astm-e691")];
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Factor {
    Instrument,
    Day,
    None,
}

impl Choice for Factor {
    const CHOICES: &[(&str, Self, &str)] =
        &[("instrument", Self::Instrument, ""), ("day", Self::Day, ""), ("none", Self::None, "")];
}

/// What becomes of a result such as `<0.05`.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub enum Censored {
    #[default]
    Drop,
    Limit,
    Half,
}

impl Choice for Censored {
    const CHOICES: &[(&str, Self, &str)] = &[
        ("drop", Self::Drop, "Leave it out, and count it"),
        ("limit", Self::Limit, "Take the limit"),
        ("half", Self::Half, "Take half the limit"),
    ];
}

/// Reads `[MATERIAL[:COMPONENT]=]VALUE`.
pub fn certified(text: &str) -> Result<(Option<String>, f64), String> {
    let (level, value) = match text.rsplit_once('=') {
        Some((level, value)) => (Some(level.to_owned()), value),
        None => (None, text),
    };
    match value.trim().parse::<f64>() {
        Ok(value) if value.abs() < 1e100 => Ok((level, value)),
        _ => Err("write it like A=41.5, or A:ethane=3.95".to_owned()),
    }
}

/// What one `--exclude` or `--keep` says about a cell.
pub(crate) struct Mention<'a> {
    /// One result, by its value or its run.
    pub result: Option<&'a str>,
    pub reason: &'a str,
}

impl Rules {
    pub const NAMES: [&str; 9] =
        ["outliers", "profile", "exclude", "keep", "reason", "nested", "censored", "certified", "code_labs"];

    /// Takes one of the [`Self::NAMES`] as a request gives it.
    pub fn set(&mut self, name: &str, value: &str) -> Result<(), String> {
        match name {
            "outliers" => self.outliers = Choice::named(value)?,
            "profile" => self.profile = Choice::named(value)?,
            "exclude" => self.exclude.push(value.to_owned()),
            "keep" => self.keep.push(value.to_owned()),
            "reason" => self.reason = Some(value.to_owned()),
            "nested" => {
                for factor in value.split(',') {
                    self.nested.get_or_insert_default().push(Choice::named(factor)?);
                }
            }
            "censored" => self.censored = Choice::named(value)?,
            "certified" => self.certified.push(certified(value)?),
            "code_labs" => self.code_labs = value.parse().map_err(|_| "say true or false")?,
            _ => return Err("a study has no such choice".to_owned()),
        }
        Ok(())
    }

    pub(crate) fn removes_outliers(&self) -> bool {
        self.outliers == Outliers::Iso && self.profile == Profile::Iso5725
    }

    pub(crate) fn procedure(&self) -> &'static str {
        match (self.profile, self.outliers) {
            (Profile::AstmE691, _) => "ASTM E691: h and k are marked at 0.5 %, and nothing is removed by a test",
            (_, Outliers::Keep) => {
                "GB/T 6379.2 (ISO 5725-2): each test is applied once, and nothing is removed by a test"
            }
            (_, Outliers::Iso) => {
                "GB/T 6379.2 (ISO 5725-2): outliers (1 %) are removed and stragglers (5 %) stay. The cap on removals, 2/9 of the labs, is that of the IUPAC harmonized protocol"
            }
        }
    }

    /// What `rule` says about a cell, if it names it. The rule is matched against the cell's names and not split at `:`,
    /// `@` or `=`, since a name may hold those itself. `component` is its id and the name under which it is shown.
    pub(crate) fn mention<'a>(
        &'a self,
        rule: &'a str,
        lab: &str,
        material: Option<&Text>,
        component: Option<(&Text, &Text)>,
    ) -> Option<Mention<'a>> {
        let after_lab = rule.strip_prefix(lab)?;
        let after_material = strip_name(after_lab, material);
        let after_component = after_material.and_then(|rest| strip_component(rest, component));
        let rest = [after_component, after_material, Some(after_lab)]
            .into_iter()
            .flatten()
            .find(|rest| rest.is_empty() || rest.starts_with(['@', '=']))?;
        let (result, reason) = match rest.split_once('=') {
            Some((result, reason)) => (result, Some(reason)),
            None => (rest, None),
        };
        Some(Mention {
            result: result.strip_prefix('@'),
            reason: reason.or(self.reason.as_deref()).unwrap_or("no reason was given"),
        })
    }
}

/// What follows `:NAME`. The name may be left empty where another follows, as in `1::ethane`.
fn strip_name<'a>(text: &'a str, name: Option<&Text>) -> Option<&'a str> {
    let rest = text.strip_prefix(':')?;
    name.and_then(|name| rest.strip_prefix(name.as_str())).or(rest.starts_with(':').then_some(rest))
}

/// As [`strip_name`], but any of the component's names will do.
fn strip_component<'a>(text: &'a str, component: Option<(&Text, &Text)>) -> Option<&'a str> {
    let (id, shown) = component.unzip();
    let (name, rest) = text.split_at(text.find(['@', '=']).unwrap_or(text.len()));
    let is_alias = name.strip_prefix(':').zip(id).is_some_and(|(name, id)| names_component(name, id));
    if is_alias { Some(rest) } else { strip_name(text, shown).or_else(|| strip_name(text, id)) }
}

/// Whether `name` is the component's id, or any name that a file may have for it.
pub(crate) fn names_component(name: &str, id: &str) -> bool {
    name == id || component::find(name).is_some_and(|found| found.id == id)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_mention_names_a_lab_a_cell_or_a_result() {
        let rules = Rules::default();
        let material = Text::from("A");
        let component = Text::from("ethane");
        let shown = Text::from("peak 2");
        let about = |rule, lab| {
            rules
                .mention(rule, lab, Some(&material), Some((&component, &shown)))
                .map(|mention| (mention.result, mention.reason))
        };
        for rule in [
            "1=late",
            "1:A=late",
            "1:A:ethane=late",
            "1::ethane=late",
            "1:A:C2H6=late",
            "1:A:Ethane=late",
            "1:A:peak 2=late",
        ] {
            assert_eq!(about(rule, "1"), Some((None, "late")), "{rule}");
        }
        assert_eq!(about("a:b:A@4.5=x=y", "a:b"), Some((Some("4.5"), "x=y")));
        assert!(["10", "01", "1:B", "1:AB", "1:A:methane"].iter().all(|rule| about(rule, "1").is_none()));
    }
}
