//! How a command fails.

use std::error::Error;
use std::fmt::{self, Display};

use polyview::ErrorKind;

/// What a command returns.
pub type Outcome<T = ()> = Result<T, Failure>;

/// A message for the user and the exit code that goes with it. `?` turns any error into one: with code 2 if the
/// library calls it a wrong call, and else 1.
#[derive(Debug)]
pub struct Failure {
    message: String,
    kind: Option<ErrorKind>,
}

impl Failure {
    /// The work could not be done: exit code 1.
    pub fn new(message: impl Display) -> Self {
        Self { message: message.to_string(), kind: None }
    }

    /// The call itself was wrong: exit code 2.
    pub fn usage(message: impl Display) -> Self {
        Self { kind: Some(ErrorKind::Usage), ..Self::new(message) }
    }

    /// Adds a line to the message.
    pub fn with_note(self, note: impl Display) -> Self {
        Self { message: format!("{}\n  {note}", self.message), ..self }
    }

    /// Whether the system would not start threads.
    pub fn lacks_threads(&self) -> bool {
        self.kind == Some(ErrorKind::Threads)
    }

    /// Tells the user, and returns the exit code.
    pub fn report(self) -> u8 {
        tell!("error: {}", self.message);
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
