//! Getting to an instant, and finding the last.
//!
//! Matroska and MP4 have an index. Any other stream is skimmed once: our decoder reads its headers alone, by the same
//! rules as ever, so that frames which are lost, repeated or left out are counted as they will be given.

use tracing::subscriber::{NoSubscriber, with_default};

use super::source::Source;
use super::{Origin, Reader};
use crate::api::{Error, ErrorKind};
use crate::io::Container;

/// So many instants are decoded and dropped sooner than a file is opened anew.
const NEAR: u64 = 16;
/// A byte beyond any stream.
const NOWHERE: u64 = u64::MAX;

/// What skimming a whole stream has shown.
#[derive(Default)]
pub struct Index {
    /// The instants that decoding can start from, in order, each with its byte.
    entries: Vec<(u64, u64)>,
    /// The instant after the last, if the last picture is whole.
    end: u64,
    /// Whether the container's times lead to the right instants.
    has_steady_clock: bool,
}

impl Reader {
    /// A source whose next instant is `instant`, made from the `current` one if that is quicker. It stands at its end
    /// if there is no such instant.
    pub(super) fn source_at(&mut self, current: Option<Source>, instant: u64) -> Result<Source, Error> {
        let mut source = match current.filter(|source| source.position() <= instant) {
            Some(source) if self.is_pipe || instant - source.position() <= NEAR => source,
            current => {
                let (fresh, first_decoded) = self.reopen(instant)?;
                current.filter(|source| source.position() >= first_decoded).unwrap_or(fresh)
            }
        };
        while source.position() < instant && self.pass(&mut source)? {}
        Ok(source)
    }

    /// Opens the input anew on the way to `instant`, and tells from which instant on it has to be decoded.
    fn reopen(&mut self, instant: u64) -> Result<(Source, u64), Error> {
        self.require_file("cannot go back")?;
        if instant > 0 && self.needs_index() {
            self.make_index()?;
        }
        let mut source = self.open_towards(instant, 0)?;
        if let Some(Index { entries, has_steady_clock, .. }) = &self.index {
            let (first, byte) = entries.iter().rfind(|entry| entry.0 <= instant).copied().unwrap_or_default();
            if first > source.position() || !has_steady_clock {
                return Ok((self.open_towards(0, byte)?, first));
            }
        }
        // An index may be wrong.
        if source.position() > instant {
            source = self.open_towards(0, 0)?;
        }
        let first = source.position();
        Ok((source, first))
    }

    fn open_towards(&self, instant: u64, decodes_from: u64) -> Result<Source, Error> {
        // It has given its warnings once.
        with_default(NoSubscriber::new(), || match &self.origin {
            Origin::Stream(path) => Source::stream(path, &self.settings, instant, decodes_from),
            Origin::Rig => Source::rig(&self.rig.inner, &self.settings, instant),
        })
    }

    fn needs_index(&self) -> bool {
        matches!(self.outlook.container, Some(Container::Raw | Container::Transport))
    }

    fn make_index(&mut self) -> Result<(), Error> {
        if self.index.is_some() {
            return Ok(());
        }
        let (mut source, mut entries) = (self.open_towards(0, NOWHERE)?, Vec::new());
        with_default(NoSubscriber::new(), || {
            loop {
                match self.pass(&mut source) {
                    Ok(true) => {
                        let byte = source.reel().and_then(|reel| reel.entry());
                        entries.extend(byte.map(|byte| (source.position() - 1, byte)));
                    }
                    Err(error) if error.kind() == ErrorKind::Interrupted => return Err(error),
                    // The frames before a fault can be had. Whoever goes on to it meets it again.
                    Ok(false) | Err(_) => return Ok(()),
                }
            }
        })?;
        let has_steady_clock = source.reel().is_some_and(|reel| !reel.has_clock_jumped());
        self.index = Some(Index { entries, end: source.position(), has_steady_clock });
        Ok(())
    }

    /// The instant after the last.
    pub(super) fn find_end(&mut self) -> Result<u64, Error> {
        self.require_file("its length is not known before its end")?;
        let last_likely = self.settings.seek.saturating_add(self.outlook.length_hint.unwrap_or(0)).saturating_sub(1);
        with_default(NoSubscriber::new(), || {
            let mut source = if self.needs_index() {
                // Only decoding shows whether such a stream ends inside its last picture.
                self.make_index()?;
                self.reopen(self.index.as_ref().map_or(0, |index| index.end.saturating_sub(1)))?.0
            } else {
                self.open_towards(last_likely, NOWHERE)?
            };
            while self.pass(&mut source)? {}
            Ok(source.position().min(self.settings.range().end()))
        })
    }

    fn pass(&mut self, source: &mut Source) -> Result<bool, Error> {
        if self.should_stop.as_mut().is_some_and(|should_stop| should_stop()) {
            return Err(Error::new(ErrorKind::Interrupted, "interrupted").in_file(self.path_of(0)));
        }
        source.pass()
    }

    fn require_file(&self, lack: &str) -> Result<(), Error> {
        match self.is_pipe {
            true => Err(Error::usage(format!("is read from a pipe, and {lack}")).in_file(self.path_of(0))),
            false => Ok(()),
        }
    }
}
