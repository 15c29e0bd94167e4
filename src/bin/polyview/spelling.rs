//! Turns the settings that the library's messages name, such as `` `packed=sbs` ``, into this command's options.

use std::io::{self, Write};
use std::sync::OnceLock;

use clap::Command;

/// The long names of the options of all subcommands.
static OPTIONS: OnceLock<Vec<String>> = OnceLock::new();

/// Makes the options of `command` known to [`respell`].
pub fn learn_options(command: &Command) {
    fn options(command: &Command) -> Vec<String> {
        let own = command.get_arguments().filter_map(|option| option.get_long()).map(str::to_owned);
        own.chain(command.get_subcommands().flat_map(options)).collect()
    }
    OPTIONS.get_or_init(|| options(command));
}

/// Returns `message` with each setting written as its option. Other text between backticks stays as it is.
pub fn respell(message: &str) -> String {
    let (mut result, mut rest) = (String::new(), message);
    while let Some((before, after)) = rest.split_once('`') {
        result += before;
        match after.split_once('`').and_then(|(setting, rest)| Some((option(setting)?, rest))) {
            Some((option, after)) => {
                result += &option;
                rest = after;
            }
            None => {
                result.push('`');
                rest = after;
            }
        }
    }
    result + rest
}

fn option(setting: &str) -> Option<String> {
    let (name, value) = setting.split_once('=')?;
    let name = if name == "offsets" { "offset".into() } else { name.replace('_', "-") };
    OPTIONS.get()?.contains(&name).then(|| match value {
        "" | "true" => format!("--{name}"),
        _ => format!("--{name} {value}"),
    })
}

/// Standard error for the log, which writes each line in one call.
pub struct RespelledLog;

impl Write for RespelledLog {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        io::stderr().write_all(respell(&String::from_utf8_lossy(line)).as_bytes()).map(|()| line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        io::stderr().flush()
    }
}

#[cfg(test)]
mod tests {
    use clap::CommandFactory;

    use super::*;

    #[test]
    fn only_settings_become_options() {
        learn_options(&crate::Cli::command());
        let message = "a`b.y4m has `k` and `x=1`; use `swap_eyes=true`, `offsets=` or `packed=half-sbs`";
        assert_eq!(respell(message), "a`b.y4m has `k` and `x=1`; use --swap-eyes, --offset or --packed half-sbs");
    }
}
