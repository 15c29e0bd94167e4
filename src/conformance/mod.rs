//! Checks anyone's stream against its profile, its level, its DPB and its HRD (Annexes A, C, E and H).
//!
//! It shares the parsers with the decoder, and no arithmetic with the encoder, whose second opinion it is.
//!
//! `stream` cuts the bytes into access units. `headers` checks what can be read off them. `pictures` follows each
//! view's references and parses its macroblocks. `operation` then runs the level's limits and the buffers for every
//! operation point: the base view, all views, and those that the subset SPS signals. `bluray` adds a disc's rules.

mod bluray;
mod headers;
mod operation;
mod pictures;
mod report;
mod rule;
mod sequence;
mod stream;
#[cfg(test)]
mod tests;

pub use report::{Breach, Report};
pub use rule::Rule;
pub use stream::{Delivery, Part};

use bluray::Disc;
use report::{Log, Scope};
use sequence::Sequences;
use stream::{AccessUnit, Assembler, Source};

/// What to check against.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Rules {
    /// ITU-T H.264.
    #[default]
    Standard,
    /// That, and the published constraints of 3D Blu-ray.
    Bluray,
}

/// Checks a whole byte stream (Annex B).
pub fn check(stream: &[u8], rules: Rules) -> Report {
    check_parts(Checker::new(rules, Delivery::ByteStream), [stream, &[]])
}

/// Checks a base view and a dependent view that are kept apart.
pub fn check_pair(base: &[u8], dependent: &[u8], rules: Rules) -> Report {
    check_parts(Checker::new(rules, Delivery::Pair), [base, dependent])
}

fn check_parts(mut checker: Checker, parts: [&[u8]; 2]) -> Report {
    let mut pieces = parts.map(|part| part.chunks(1 << 16));
    while let Some(part) = checker.wants() {
        match pieces[part as usize].next() {
            Some(piece) => checker.push(piece),
            None => checker.end(),
        }
    }
    checker.finish()
}

/// Checks a stream piece by piece, in memory that does not grow with its length.
pub struct Checker {
    source: Source,
    assembler: Assembler,
    sequences: Sequences,
    disc: Option<Disc>,
    log: Log,
}

impl Checker {
    /// A checker at the start of a stream.
    pub fn new(rules: Rules, delivery: Delivery) -> Self {
        let mut log = Log::default();
        (log.report.rules, log.is_for_muxer) = (rules, rules == Rules::Bluray || delivery == Delivery::Pair);
        let (source, assembler) = (Source::new(delivery), Assembler::new(delivery));
        let disc = (rules == Rules::Bluray).then(Disc::default);
        Self { source, assembler, sequences: Sequences::default(), disc, log }
    }

    /// The file that it needs more of; `None` once it needs nothing.
    pub fn wants(&self) -> Option<Part> {
        self.source.wants().filter(|_| self.log.report.unreadable().is_none())
    }

    /// Takes the next bytes, cut anywhere, of the file that it [wants](Self::wants).
    pub fn push(&mut self, bytes: &[u8]) {
        self.source.push(bytes);
        self.drain();
    }

    /// Says that the file that it [wants](Self::wants) has ended.
    pub fn end(&mut self) {
        self.source.end();
        self.drain();
    }

    /// The report, once it wants nothing more.
    pub fn finish(mut self) -> Report {
        if let Some(unit) = self.assembler.finish() {
            self.check(&unit);
        }
        self.sequences.finish(&mut self.log);
        self.disc.iter_mut().for_each(|disc| disc.finish(&mut self.log));
        if self.log.report.profile.is_none() && self.log.report.unreadable().is_none() {
            self.give_up(match self.log.report.pictures {
                0 => "the stream holds no picture that can be read",
                _ => "the stream has no base view",
            });
        }
        self.log.finish()
    }

    fn drain(&mut self) {
        while self.log.report.unreadable().is_none() {
            match self.source.next().and_then(|nal| nal.map(|nal| self.assembler.add(nal, &mut self.log)).transpose()) {
                Ok(None) => break,
                Ok(Some(unit)) => unit.iter().for_each(|unit| self.check(unit)),
                Err(cause) => self.give_up(cause),
            }
        }
    }

    fn give_up(&mut self, cause: &str) {
        (self.log.picture, self.log.scope) = (self.log.report.pictures, Scope::default());
        self.log.breach(Rule::Readable, cause);
    }

    fn check(&mut self, unit: &AccessUnit) {
        let log = &mut self.log;
        log.picture = log.report.pictures;
        log.report.pictures += 1;
        log.report.views = log.report.views.max(unit.pictures.len());
        headers::check_access_unit(unit, log);
        if let Some((decoded, disc)) = self.sequences.add(unit, log).zip(self.disc.as_mut()) {
            disc.add(unit, &decoded, log);
        }
    }
}
