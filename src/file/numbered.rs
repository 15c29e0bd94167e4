//! Names of numbered pictures.

/// A name with `%d` or `%04d` in it.
pub struct Numbered<'a> {
    before: &'a str,
    digits: usize,
    after: &'a str,
}

impl<'a> Numbered<'a> {
    pub fn parse(name: &'a str) -> Option<Self> {
        let (before, rest) = name.rsplit_once('%')?;
        let (digits, after) = rest.split_once('d')?;
        let digits = if digits.is_empty() { 0 } else { digits.parse::<u8>().ok()?.into() };
        Some(Self { before, digits, after })
    }

    /// The number in `name`, if it fits the pattern.
    pub fn number(&self, name: &str) -> Option<u64> {
        let rest = name.strip_prefix(self.before)?;
        let (text, after) = rest.split_at_checked(rest.len().checked_sub(self.after.len())?)?;
        let number: u64 = text.parse().ok()?;
        (after.eq_ignore_ascii_case(self.after) && format!("{number:0width$}", width = self.digits) == text)
            .then_some(number)
    }

    /// The name of picture `number`.
    pub fn name(&self, number: u64) -> String {
        format!("{}{number:0digits$}{}", self.before, self.after, digits = self.digits)
    }
}
