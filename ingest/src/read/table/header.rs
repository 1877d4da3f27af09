//! One column's header: its role, its name and its unit.

use assayline_schemas::component::{self, fold, narrow};
use assayline_schemas::{Text, unit};

use super::roles::{ColumnRule, Role};
use crate::read::Options;

#[derive(Debug, Clone, Default)]
pub(super) struct Header {
    pub(super) text: Text,
    pub(super) role: Option<Role>,
    /// What is left of the text without a role and a unit: a component, a material, a replicate's number.
    pub(super) name: Text,
    pub(super) unit: Option<Text>,
    /// A rule of the user's says what it holds, so no guess is made and none is checked.
    pub(super) is_chosen: bool,
    /// What its results are of, where a rule says so.
    pub(super) across: Option<Role>,
    /// Why it was set aside, where its numbers or its header gave a reason.
    pub(super) set_aside_as: Option<&'static str>,
}

impl Header {
    pub(super) fn read(text: &Text, options: &Options) -> Self {
        // Every cell of the first rows is tried as a header, and most are figures.
        if options.columns.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit() || byte == b'.') {
            return Self { text: text.clone(), name: text.clone(), ..Self::default() };
        }
        let narrowed = narrowed(text);
        let (name, unit) = split_unit(&narrowed);
        let mut header = match Role::of(&narrowed).or(Role::of(name)) {
            Some(role) => Self { text: text.clone(), role: Some(role), unit: unit.map(Text::from), ..Self::default() },
            None => Self::as_name(text),
        };
        if let Some(rule) = options.columns.iter().rfind(|rule| header.is_named_by(rule)) {
            header.choose(rule);
        }
        header
    }

    pub(super) fn is_named_by(&self, rule: &ColumnRule) -> bool {
        let narrowed = narrowed(&self.text);
        let meant = fold(&rule.header);
        let is_meant = fold(&narrowed) == meant || fold(split_unit(&narrowed).0) == meant || fold(&self.text) == meant;
        rule.names_header() && !self.text.is_empty() && is_meant
    }

    pub(super) fn choose(&mut self, rule: &ColumnRule) {
        let unit = self.unit.take().or_else(|| split_unit(&narrowed(&self.text)).1.map(Text::from));
        *self = if rule.is_across {
            let named = Self::as_name(&self.text);
            let unit = unit.filter(|unit| named.unit.is_some() || unit::is_known(unit));
            Self { role: None, across: Some(rule.role), unit, ..named }
        } else {
            Self { text: self.text.clone(), role: Some(rule.role), unit, ..Self::default() }
        };
        self.is_chosen = true;
    }

    pub(super) fn take_role(&mut self, role: Role) {
        self.role = Some(role);
        self.name = Text::default();
    }

    pub(super) fn set_aside(&mut self, reason: &'static str) {
        self.take_role(Role::Ignore);
        self.set_aside_as = Some(reason);
    }

    /// Reads a header as the name of something, be it also a role's.
    pub(super) fn as_name(text: &Text) -> Self {
        let narrowed = narrowed(text);
        let narrowed = narrowed.as_str();
        let (name, unit) = split_unit(narrowed);
        let header = |role, name: &str| Self {
            text: text.clone(),
            role,
            name: name.trim().into(),
            unit: unit.map(Text::from),
            ..Self::default()
        };
        // `area_CH4`, `methane RT`.
        let halves = name
            .match_indices([' ', '_'])
            .flat_map(|(at, _)| [(&name[..at], &name[at + 1..]), (&name[at + 1..], &name[..at])]);
        let mut measured =
            halves.filter_map(|(role, rest)| Some((Role::of(role).filter(|role| role.is_measured())?, rest)));
        match measured.find(|(_, rest)| component::find(rest).is_some()) {
            Some((role, rest)) => header(Some(role), rest),
            None if unit.is_some_and(unit::is_known) => header(None, name),
            None if unit.is_some_and(|unit| unit.contains(['%', '/'])) && component::find(name).is_some() => {
                header(None, name)
            }
            None if unit.is_some_and(|other| are_one_component(name, other)) => {
                Self { unit: None, ..header(None, name) }
            }
            None => Self { unit: None, ..header(None, narrowed) },
        }
    }

    /// Joins this header, such as `Area`, to the one above it that names its subject, such as `Methane`.
    pub(super) fn of(&self, subject: &Self) -> Self {
        Self {
            text: format!("{} {}", subject.text, self.text).into(),
            role: self.role.filter(|role| *role != Role::Value),
            name: subject.name.clone(),
            unit: self.unit.clone().or(subject.unit.clone()),
            ..Self::default()
        }
    }

    pub(super) fn is_known(&self) -> bool {
        self.role.is_some_and(|role| role != Role::Ignore) || self.is_component() || self.across.is_some()
    }

    pub(super) fn is_component(&self) -> bool {
        self.role.is_none()
            && self.name.contains(char::is_alphabetic)
            && component::find_among_any(&self.name).is_some()
    }

    /// `area_CH4`, `methane RT`.
    pub(super) fn is_figure_of_component(&self) -> bool {
        self.role.is_some() && !self.name.is_empty()
    }

    /// The unit of a column that is named by nothing else: `Mole %`, `质量分数/%`.
    pub(super) fn sole_unit(&self) -> Option<Text> {
        let is_unit = |text: &str| self.role.is_none() && unit::is_known(text) && !text.starts_with("10");
        match &self.unit {
            Some(stated) if is_unit(&self.name) => {
                Some(unit::under_heading(stated, &self.name).map_or_else(|| stated.clone(), Text::from))
            }
            _ => {
                let bare = self.text.trim_matches(['(', ')', '[', ']']);
                is_unit(bare).then(|| bare.into())
            }
        }
    }

    /// Whether it is one of the quantities that flow computers list beside a composition.
    pub(super) fn is_other_quantity(&self) -> bool {
        const WORDS: [&str; 21] = [
            "temp",
            "pressure",
            "flow",
            "density",
            "gravity",
            "wobbe",
            "heating",
            "calorific",
            "dewpoint",
            "温度",
            "压力",
            "流量",
            "密度",
            "热值",
            "发热量",
            "沃泊",
            "температур",
            "давлен",
            "плотност",
            "воббе",
            "теплот",
        ];
        const UNITS: [&str; 8] = ["°c", "℃", "kpa)", "mpa)", "bar)", "mj/", "kwh/", "btu"];
        const SYMBOLS: [&str; 14] =
            ["hhv", "lhv", "gcv", "ncv", "cv", "sg", "rd", "z", "wi", "mw", "t", "p", "molarmass", "compressibility"];
        let folded = fold(&self.text);
        let symbol = folded.split(['(', '[']).next().unwrap_or_default();
        !self.is_component()
            && (SYMBOLS.contains(&symbol) || WORDS.iter().chain(&UNITS).any(|word| folded.contains(word)))
    }

    /// Whether a column with no role sounds like a condition that results are multiplied or divided by.
    pub(super) fn may_scale_results(&self, has_peaks: bool) -> bool {
        const OF_ANY_RUN: [&str; 3] = ["dilut", "稀释", "разбавл"];
        const OF_PEAKS: [&str; 4] = ["pressure", "ambient", "multiplier", "istd"];
        const OF_OTHER_THINGS: [&str; 7] = ["carrier", "column", "inlet", "line", "cylinder", "temp", "humid"];
        let folded = fold(&self.text);
        let has_any = |words: &[&str]| words.iter().any(|word| folded.contains(word));
        let may_be_dilution = folded == "df" || has_any(&OF_ANY_RUN);
        !has_any(&OF_OTHER_THINGS) && (may_be_dilution || (has_peaks && has_any(&OF_PEAKS)))
    }

    /// Whether it says how a measurement was made, where a study's other columns hold what was measured.
    pub(super) fn is_condition(&self) -> bool {
        const STARTS: [&str; 15] = [
            "temp",
            "roomtemp",
            "labtemp",
            "ambient",
            "barometric",
            "atmospheric",
            "humid",
            "relativehumid",
            "samplevolume",
            "室温",
            "温度",
            "湿度",
            "环境",
            "температур",
            "влажность",
        ];
        let word = fold(self.text.split(['(', '[', '/']).next().unwrap_or_default());
        STARTS.iter().any(|start| word.starts_with(start))
            || ["pressure", "weight", "mass", "volume", "rh", "einwaage"].contains(&word.as_str())
    }

    /// Whether it heads free text, which says nothing of what a result is of.
    pub(super) fn is_of_remarks(&self) -> bool {
        const WORDS: [&str; 14] = [
            "remark",
            "comment",
            "note",
            "备注",
            "说明",
            "備考",
            "примечан",
            "коммент",
            "bemerk",
            "kommentar",
            "observaci",
            "comentari",
            "remarque",
            "commentaire",
        ];
        let folded = fold(&self.text);
        WORDS.iter().any(|word| folded.contains(word))
    }

    /// Whether it gives the value that a material is known to have.
    pub(super) fn is_of_targets(&self) -> bool {
        const WORDS: [&str; 7] = ["nominal", "target", "assigned", "expected", "spike", "sollwert", "靶值"];
        let folded = fold(&self.text);
        self.role == Some(Role::Standard) || WORDS.iter().any(|word| folded.starts_with(word))
    }

    pub(super) fn is_bare_number(&self) -> bool {
        self.name.bytes().all(|byte| byte.is_ascii_digit())
    }

    pub(super) fn as_replicate(&self, number: usize) -> Self {
        Self { role: None, across: None, name: format!("rep {number}").into(), ..self.clone() }
    }

    /// `Result 2` or `Duplicate`, as they stand beside a plain `Result`.
    pub(super) fn is_further_result(&self) -> bool {
        let folded = fold(&self.name);
        self.is_replicate() && !self.is_bare_number()
            || ["duplicate", "dup", "triplicate", "平行样", "平行值", "дубликат"].contains(&folded.as_str())
    }

    /// `rep 1`, `Result 2`, `x3`, `第1次`; also a bare number, which may as well be a material's.
    pub(super) fn is_replicate(&self) -> bool {
        const WORDS: [&str; 35] = [
            "reading",
            "obs",
            "observation",
            "det",
            "meas",
            "analysis",
            "aliquot",
            "portion",
            "dup",
            "读数",
            "结果第次",
            "第次测定",
            "测量",
            "messung",
            "bestimmung",
            "einzelwert",
            "medida",
            "medición",
            "ensayo",
            "lectura",
            "mesure",
            "essai",
            "",
            "#",
            "r",
            "x",
            "y",
            "test",
            "trial",
            "measurement",
            "第次",
            "测定",
            "平行样",
            "измерение",
            "определение",
        ];
        let is_digit = |c: &char| c.is_ascii_digit() || "一二三四五六七八九十".contains(*c);
        let folded = fold(&self.name);
        let word: String = folded.chars().filter(|c| !is_digit(c)).collect();
        if self.across.is_some() {
            return self.across == Some(Role::Replicate);
        }
        let is_numbered = self.role.is_none() && (1..=2).contains(&folded.chars().filter(is_digit).count());
        is_numbered
            && (WORDS.contains(&word.as_str())
                || matches!(Role::of(&word), Some(Role::Replicate | Role::Value | Role::Id)))
    }
}

pub(super) fn has(headers: &[Header], role: Role) -> bool {
    headers.iter().any(|header| header.role == Some(role))
}

/// A rule that gives one column a role takes it from any other that has it by its name alone.
pub(super) fn yield_to_chosen(headers: &mut [Header]) {
    let is_claim = |header: &&Header| header.is_chosen && header.role != Some(Role::Ignore);
    let claimed: Vec<Role> = headers.iter().filter(is_claim).filter_map(|header| header.role).collect();
    for header in headers.iter_mut().filter(|header| !header.is_chosen && header.name.is_empty()) {
        if header.role.is_some_and(|role| claimed.contains(&role)) {
            *header = Header::as_name(&header.text);
        }
    }
}

/// The flag that gives a column a role, ready for a shell.
pub(super) fn flag(role: &str, headers: &[Header], column: usize) -> String {
    let name = name_in_rule(headers, column);
    if name.chars().all(|c| c.is_alphanumeric() || "@-_.%+".contains(c)) {
        format!("--column {role}={name}")
    } else {
        format!("--column {role}='{name}'")
    }
}

/// Its header, or its place if that would not tell it from the others.
pub(super) fn name_in_rule(headers: &[Header], column: usize) -> String {
    let text = headers.get(column).map_or("", |header| &header.text);
    let folded = fold(text);
    let is_plain = text.chars().count() <= 60 && !text.contains(|c: char| c.is_control() || "'@".contains(c));
    let mut others = headers.iter().enumerate().filter(|(place, _)| *place != column).map(|(_, other)| &other.text);
    // Comparing every header with every other would be slow in a very wide table.
    let is_unique = if headers.len() > 100 {
        others.all(|other| !other.eq_ignore_ascii_case(text))
    } else {
        others.all(|other| fold(other) != folded && fold(split_unit(&narrowed(other)).0) != folded)
    };
    if is_plain && is_unique && !folded.is_empty() { text.to_owned() } else { format!("@{}", column + 1) }
}

fn narrowed(text: &str) -> String {
    let narrowed: String = text.chars().take(300).map(narrow).collect();
    narrowed.trim_start_matches("# ").trim_end_matches([':', '*']).trim().to_owned()
}

/// `methane (CH4)`.
fn are_one_component(name: &str, other: &str) -> bool {
    component::find(name).zip(component::find(other)).is_some_and(|(a, b)| a.id == b.id)
}

/// `Area (pA*s)`, `RT [s]`, `Метан, мол.%`, `methane/%`, `value %`.
fn split_unit(header: &str) -> (&str, Option<&str>) {
    let bracketed =
        [('(', ')'), ('[', ']')].into_iter().find_map(|(open, close)| header.strip_suffix(close)?.split_once(open));
    let trailing = || {
        header
            .match_indices([',', '/', ' ', '_'])
            // `Gas 10-6` is a name.
            .filter(|(at, mark)| matches!(*mark, "," | "/") || !header[at + 1..].starts_with("10"))
            .map(|(at, _)| (&header[..at], &header[at + 1..]))
            .find(|(_, unit)| is_unit(unit))
    };
    let percent = || Some((header.strip_suffix('%')?, "%"));
    match bracketed.or_else(trailing).or_else(percent).filter(|(name, _)| !name.trim().is_empty()) {
        Some((name, unit)) => (name.trim(), Some(unit.trim())),
        None => (header, None),
    }
}

pub(super) fn is_unit(text: &str) -> bool {
    unit::is_known(text) || per_minute(text).is_some()
}

/// How many of a unit of time make a minute.
pub(in crate::read) fn per_minute(unit: &str) -> Option<f64> {
    match fold(unit).as_str() {
        "min" | "mins" | "minute" | "minutes" | "分" | "分钟" | "мин" => Some(1.0),
        "s" | "sec" | "second" | "seconds" | "秒" | "с" | "сек" => Some(60.0),
        "ms" => Some(60_000.0),
        _ => None,
    }
}
