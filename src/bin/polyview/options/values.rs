//! Parsers for the values of options.

use std::fmt::Display;
use std::str::FromStr;

use clap::builder::{PossibleValue, PossibleValuesParser, TypedValueParser};
use polyview::Size;

/// A parser that lists `choices` in help, errors and completions.
pub fn one_of<T>(choices: &[T]) -> impl TypedValueParser<Value = T> + use<T>
where
    T: Clone + Display + FromStr<Err = String> + Send + Sync + 'static,
{
    PossibleValuesParser::new(choices.iter().map(T::to_string)).try_map(|name| name.parse::<T>())
}

/// The same, with what `help` says of each choice.
pub fn with_help<T>(choices: &[T], help: fn(T) -> &'static str) -> impl TypedValueParser<Value = T> + use<T>
where
    T: Copy + Display + FromStr<Err = String> + Send + Sync + 'static,
{
    let value = |&choice: &T| PossibleValue::new(choice.to_string()).help(help(choice).trim_end_matches('.'));
    PossibleValuesParser::new(choices.iter().map(value)).try_map(|name| name.parse::<T>())
}

/// A parser for all choices of one of the library's enums, each with its description.
macro_rules! explained {
    ($choice:ty) => {
        $crate::options::with_help(<$choice>::ALL, <$choice>::description)
    };
}
pub(crate) use explained;

/// Parses a number from 0 to 1, or a percentage.
pub fn share(text: &str) -> Result<f64, String> {
    let (number, whole) = text.strip_suffix('%').map_or((text, 1.0), |number| (number, 100.0));
    let share = number.parse::<f64>().ok().map(|number| number / whole);
    share.filter(|share| (0.0..=1.0).contains(share)).ok_or_else(|| "it must be 0 to 1, or 0% to 100%".into())
}

/// Reads the size at which to render the demo scene.
pub fn scene_size(text: &str) -> Result<Size, String> {
    let size: Size = text.parse()?;
    let fits = [size.width, size.height].iter().all(|side| (16..=4096).contains(side) && side % 2 == 0);
    if fits { Ok(size) } else { Err("each side must be an even number from 16 to 4096".into()) }
}
