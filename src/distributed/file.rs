//! `.pvwz` files.

use std::io::Read;

use super::record::LONGEST;
use super::{Error, Header, Recipe, Record, Request, Source};

/// The first bytes of a file. The records of each instant follow from left to right, and [`Record::End`] closes it.
pub fn file_start(header: Header, recipe: Option<Recipe>) -> Vec<u8> {
    Record::File(header, recipe).to_first_bytes()
}

/// A file that stands in for the cameras.
pub struct FileSource<R> {
    input: R,
    header: Header,
    /// The only recipe that the file has the parity for, if it holds just what was sent.
    pub recipe: Option<Recipe>,
    has_ended: bool,
}

impl<R: Read> FileSource<R> {
    /// Reads the start of the file.
    pub fn new(mut input: R) -> Result<Self, Error> {
        let Record::File(header, recipe) = Record::read_first(&mut input)? else { return Err(Error::Foreign) };
        Ok(Self { input, header, recipe, has_ended: false })
    }
}

impl<R: Read + Send> Source for FileSource<R> {
    fn header(&self) -> Header {
        self.header
    }

    fn next(&mut self, _: usize) -> Result<Record, Error> {
        if self.has_ended {
            return Ok(Record::End);
        }
        let record = Record::read(&mut self.input, LONGEST)?;
        self.has_ended = record == Record::End;
        if self.has_ended && self.input.read(&mut [0])? > 0 {
            return Err(Error::Damaged("data follows the end of the clip"));
        }
        Ok(record)
    }

    fn ask(&mut self, _: usize, _: Request) -> Result<Vec<u8>, Error> {
        Err(Error::Damaged("a frame lacks parity that it needs"))
    }
}
