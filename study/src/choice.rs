//! Choices that a person makes by name, on the command line or in a request.

pub trait Choice: Copy + Send + Sync + 'static {
    /// Each with its name and what it means.
    const CHOICES: &'static [(&'static str, Self, &'static str)];
    /// Other names that are taken, each with the name that it stands for.
    const ALIASES: &'static [(&'static str, &'static str)] = &[];

    fn named(text: &str) -> Result<Self, String> {
        let name = Self::ALIASES.iter().find(|(alias, _)| *alias == text).map_or(text, |(_, name)| name);
        if let Some((_, choice, _)) = Self::CHOICES.iter().find(|(known, ..)| *known == name) {
            return Ok(*choice);
        }
        let names: Vec<&str> = Self::CHOICES.iter().map(|(name, ..)| *name).collect();
        Err(format!("say one of {}", names.join(", ")))
    }
}
