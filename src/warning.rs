//! Warnings as values: things that the user should know about work that has nonetheless succeeded.

use std::collections::HashSet;
use std::fmt::{self, Display};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

/// The most warnings that one job reports. A badly damaged input could otherwise fill memory with them.
const MAX_WARNINGS: usize = 1000;

/// Something that was concealed, converted, repeated or left out. It prints as a message for the user.
///
/// A message names a setting as `` `fps=` ``, or with a value as `` `packed=sbs` ``.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Warning {
    path: Option<PathBuf>,
    message: String,
}

impl Warning {
    /// The file that the warning is about, if there is one.
    pub fn path(&self) -> Option<&Path> {
        self.path.as_deref()
    }
}

impl Display for Warning {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.path {
            Some(path) => write!(f, "{}: {}", path.display(), self.message),
            None => f.write_str(&self.message),
        }
    }
}

/// The warnings of one reader, writer or other job. Each is reported once, however often its cause recurs.
///
/// Clones share one list, so a clone still gives the warnings of a writer that has been finished. Warnings that nobody
/// has taken when the last clone is dropped are logged as [`tracing`](https://docs.rs/tracing) events.
///
/// ```no_run
/// let reader = polyview::Reader::open("take.mkv")?;
/// let warnings = reader.warnings();
/// println!("{} frames", reader.count());
/// warnings.take().iter().for_each(|warning| eprintln!("warning: {warning}"));
/// # Ok::<(), polyview::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
pub struct Warnings(Arc<Mutex<List>>);

#[derive(Debug, Default)]
struct List {
    seen: HashSet<Warning>,
    untaken: Vec<Warning>,
}

impl Warnings {
    /// Returns the warnings that have arisen since the last call.
    pub fn take(&self) -> Vec<Warning> {
        std::mem::take(&mut self.list().untaken)
    }

    /// Adds a warning that is not about a particular file.
    pub(crate) fn add(&self, message: impl Display) {
        self.push(Warning { path: None, message: message.to_string() });
    }

    /// Adds a warning about the file at `path`.
    pub(crate) fn about(&self, path: &Path, message: impl Display) {
        self.push(Warning { path: Some(path.to_owned()), message: message.to_string() });
    }

    fn push(&self, warning: Warning) {
        let mut list = self.list();
        if list.seen.len() < MAX_WARNINGS && list.seen.insert(warning.clone()) {
            list.untaken.push(warning);
        }
    }

    fn list(&self) -> MutexGuard<'_, List> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Drop for List {
    fn drop(&mut self) {
        self.untaken.iter().for_each(|warning| tracing::warn!("{warning}"));
    }
}
