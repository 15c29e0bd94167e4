//! The command's error type, which pairs a message with an exit code.

use std::error::Error;
use std::fmt::{self, Display};
use std::path::PathBuf;

use polyview::ErrorKind;
use polyview::internal::command::list_files;

use crate::spelling::respell;

/// The result of a subcommand, or of one of its steps.
pub type Outcome<T = ()> = Result<T, Failure>;

/// An error message and its exit code. `?` converts any error: a usage error from the library gets code 2, and all
/// others get 1.
#[derive(Debug)]
pub struct Failure {
    message: String,
    kind: Option<ErrorKind>,
}

impl Failure {
    /// Creates a failure of the work itself, with exit code 1.
    pub fn new(message: impl Display) -> Self {
        Self { message: message.to_string(), kind: None }
    }

    /// Creates a usage error, with exit code 2.
    pub fn usage(message: impl Display) -> Self {
        Self { kind: Some(ErrorKind::Usage), ..Self::new(message) }
    }

    /// Adds a line to the message.
    pub fn with_note(self, note: impl Display) -> Self {
        Self { message: format!("{}\n  {note}", self.message), ..self }
    }

    /// Adds a line that names the files in which `what` has been `kept`, unless the message already names them.
    pub fn with_kept(self, what: &str, kept: Result<Vec<PathBuf>, polyview::Error>) -> Self {
        match kept {
            Ok(files) if files.first().is_none_or(|first| self.message.contains(&*first.to_string_lossy())) => self,
            Ok(files) => self.with_note(format!("kept {what} before it in {}", list_files(&files))),
            Err(error) => self.with_note(error),
        }
    }

    /// Whether the operating system refused to start threads.
    pub fn lacks_threads(&self) -> bool {
        self.kind == Some(ErrorKind::Threads)
    }

    /// Prints the message on standard error, and returns the exit code.
    pub fn report(self) -> u8 {
        tell!("error: {}", respell(&self.message));
        if self.kind == Some(ErrorKind::Usage) { 2 } else { 1 }
    }
}

impl Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl<E: Error + 'static> From<E> for Failure {
    fn from(error: E) -> Self {
        let kind = (&error as &dyn Error).downcast_ref().map(polyview::Error::kind);
        Self { kind, ..Self::new(error) }
    }
}
