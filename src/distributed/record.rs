//! The records that files and connections are made of. docs/formats.md lays them out.

use std::io::Read;

use super::bands::{BANDS, MAGNITUDE_BITS, SIGN};
use super::{Error, MAX_QP, PlaneOrder, Recipe, SideMethod, Structure, Weights};

const MAGIC: &[u8; 4] = b"PVWZ";
const VERSION: u8 = 1;
/// The longest record that is read from a file or a camera.
pub(super) const LONGEST: usize = 1 << 28;

static CRC: crc::Crc<u32, crc::Table<16>> = crc::Crc::<u32, crc::Table<16>>::new(&crc::CRC_32_ISO_HDLC);

/// What the cameras agree on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Header {
    /// The QP of key frames, up to [`MAX_QP`].
    pub qp: u8,
    /// Which frames those are.
    pub structure: Structure,
}

/// What is at hand of one bit plane.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct CodedPlane {
    pub crc: u32,
    /// The start of its parity.
    pub parity: Vec<u8>,
    pub plain: Option<Vec<u8>>,
}

/// What is at hand of a Wyner-Ziv frame.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Parity {
    /// The bits of each band's largest magnitude.
    pub(super) bits: [u8; BANDS],
    /// In the order of [`planes_of`]; `None` for one that the receiver has no use for.
    pub(super) planes: Vec<Option<CodedPlane>>,
}

/// The band and the bit of each plane: magnitudes from the top, then the sign. A band of zeros has none.
pub(super) fn planes_of(bits: [u8; BANDS]) -> impl Iterator<Item = (usize, u8)> {
    let planes =
        |(band, bits): (usize, u8)| (0..bits).rev().chain((bits > 0).then_some(SIGN)).map(move |bit| (band, bit));
    bits.into_iter().enumerate().flat_map(planes)
}

/// What a receiver asks about a plane of the latest Wyner-Ziv frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Request {
    /// Some bytes of parity.
    Parity {
        /// The plane's number.
        plane: usize,
        /// The first byte.
        start: usize,
        /// The byte after the last.
        end: usize,
    },
    /// The plane of this number itself.
    Plain(usize),
}

impl Parity {
    /// The answer to `request`, if it is at hand.
    pub fn answer(&self, request: Request) -> Option<&[u8]> {
        match request {
            Request::Parity { plane, start, end } => self.planes.get(plane)?.as_ref()?.parity.get(start..end),
            Request::Plain(plane) => self.planes.get(plane)?.as_ref()?.plain.as_deref(),
        }
    }

    /// What a camera sends unasked: the bands' bits and the CRCs.
    pub fn summary(&self) -> Self {
        let bare = |plane: &CodedPlane| CodedPlane { crc: plane.crc, parity: Vec::new(), plain: None };
        Self { bits: self.bits, planes: self.planes.iter().map(|plane| plane.as_ref().map(bare)).collect() }
    }

    fn write(&self, out: &mut Vec<u8>) {
        out.extend(self.bits.chunks(2).map(|pair| pair[0] | pair[1] << 4));
        for plane in &self.planes {
            put_number(
                out,
                plane.as_ref().map_or(0, |plane| 1 + 2 * plane.parity.len() + usize::from(plane.plain.is_some())),
            );
            let Some(CodedPlane { crc, parity, plain }) = plane else { continue };
            out.extend(&crc.to_le_bytes()[..3]);
            out.extend(parity);
            if let Some(plain) = plain {
                put_number(out, plain.len());
                out.extend(plain);
            }
        }
    }

    fn read(body: &mut &[u8]) -> Option<Self> {
        let pairs = body.split_off(..BANDS / 2)?;
        let bits: [u8; BANDS] = std::array::from_fn(|band| pairs[band / 2] >> (band % 2 * 4) & 15);
        let plane = |_| {
            let Some(code) = take_number(body)?.checked_sub(1) else { return Some(None) };
            let crc = body.split_off(..3)?.iter().rev().fold(0, |crc, &byte| crc << 8 | u32::from(byte));
            let (parity, mut plain) = (body.split_off(..code / 2)?.to_vec(), None);
            if code % 2 == 1 {
                let length = take_number(body)?;
                plain = Some(body.split_off(..length)?.to_vec());
            }
            Some(Some(CodedPlane { crc, parity, plain }))
        };
        let planes = planes_of(bits).map(plane).collect::<Option<_>>()?;
        bits.iter().all(|&bits| bits <= MAGNITUDE_BITS).then_some(Self { bits, planes })
    }
}

/// One piece of a file, or one message.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Record {
    /// Opens a file. One of what was sent has the receiver's recipe.
    File(Header, Option<Recipe>),
    /// Opens a connection, with the camera's view.
    Hello(Header, u8),
    /// A key frame: an H.264 stream of one picture.
    Key(Vec<u8>),
    /// A Wyner-Ziv frame.
    Parity(Parity),
    /// The clip is over.
    End,
    /// Asks a camera for its next frame.
    Next,
    /// Asks it about a plane.
    Request(Request),
    /// Its answer.
    Answer(Vec<u8>),
}

impl Record {
    /// Its kind, length, body and CRC.
    pub fn to_bytes(&self) -> Vec<u8> {
        let mut out = vec![0; 5];
        let mut put = |kind: u8, bytes: &[u8], numbers: &[usize]| {
            out[0] = kind;
            out.extend(bytes);
            numbers.iter().for_each(|&number| put_number(&mut out, number));
        };
        match self {
            Self::File(header, recipe) => {
                put(b'F', &[header.qp, code_of(header.structure, Structure::ALL)], &[]);
                out.extend(recipe.iter().flat_map(|recipe| {
                    [
                        code_of(recipe.method, SideMethod::ALL),
                        code_of(recipe.weights, Weights::ALL),
                        code_of(recipe.order, PlaneOrder::ALL),
                    ]
                }));
            }
            Self::Hello(header, view) => put(b'H', &[header.qp, code_of(header.structure, Structure::ALL), *view], &[]),
            Self::Key(stream) => put(b'K', stream, &[]),
            Self::Parity(parity) => {
                put(b'W', &[], &[]);
                parity.write(&mut out);
            }
            Self::End => put(b'E', &[], &[]),
            Self::Next => put(b'N', &[], &[]),
            &Self::Request(Request::Parity { plane, start, end }) => put(b'R', &[], &[plane, start, end]),
            &Self::Request(Request::Plain(plane)) => put(b'P', &[], &[plane]),
            Self::Answer(bytes) => put(b'A', bytes, &[]),
        }
        let length = out.len() as u32 - 5;
        out[1..5].copy_from_slice(&length.to_le_bytes());
        out.extend(CRC.checksum(&out).to_le_bytes());
        out
    }

    /// The same after the signature and the version.
    pub(super) fn to_first_bytes(&self) -> Vec<u8> {
        [&MAGIC[..], &[VERSION], &self.to_bytes()].concat()
    }

    pub(super) fn read_first(input: &mut impl Read) -> Result<Self, Error> {
        let mut start = [0; 5];
        input.read_exact(&mut start)?;
        match start {
            _ if !start.starts_with(MAGIC) => Err(Error::Foreign),
            [.., VERSION] => Self::read(input, 16),
            [.., version] => Err(Error::Version(version)),
        }
    }

    /// Reads a record whose body has at most `longest` bytes. Memory grows only with what really arrives.
    pub(super) fn read(input: &mut impl Read, longest: usize) -> Result<Self, Error> {
        let (mut head, mut crc) = ([0; 5], [0; 4]);
        input.read_exact(&mut head)?;
        let ([kind, length @ ..], mut bytes) = (head, head.to_vec());
        let length = u32::from_le_bytes(length);
        if length as usize > longest {
            return Err(Error::Damaged("a record is too long"));
        }
        input.by_ref().take(length.into()).read_to_end(&mut bytes)?;
        input.read_exact(&mut crc)?;
        if CRC.checksum(&bytes) != u32::from_le_bytes(crc) {
            return Err(Error::Damaged("a record fails its CRC"));
        }
        let mut body = &bytes[5..];
        Self::parse(kind, &mut body).filter(|_| body.is_empty()).ok_or(Error::Damaged("a record is malformed"))
    }

    fn parse(kind: u8, body: &mut &[u8]) -> Option<Self> {
        let header = |body: &mut &[u8]| {
            Some(Header {
                qp: *body.split_off_first().filter(|&&qp| qp <= MAX_QP)?,
                structure: take_choice(body, Structure::ALL)?,
            })
        };
        Some(match kind {
            b'F' if body.len() == 2 => Self::File(header(body)?, None),
            b'F' => Self::File(
                header(body)?,
                Some(Recipe {
                    method: take_choice(body, SideMethod::ALL)?,
                    weights: take_choice(body, Weights::ALL)?,
                    order: take_choice(body, PlaneOrder::ALL)?,
                }),
            ),
            b'H' => Self::Hello(header(body)?, *body.split_off_first()?),
            b'K' => Self::Key(std::mem::take(body).to_vec()),
            b'W' => Self::Parity(Parity::read(body)?),
            b'E' => Self::End,
            b'N' => Self::Next,
            b'R' => Self::Request(Request::Parity {
                plane: take_number(body)?,
                start: take_number(body)?,
                end: take_number(body)?,
            }),
            b'P' => Self::Request(Request::Plain(take_number(body)?)),
            b'A' => Self::Answer(std::mem::take(body).to_vec()),
            _ => return None,
        })
    }
}

/// A choice is stored as its place among the variants.
fn code_of<T: PartialEq>(choice: T, all: &[T]) -> u8 {
    all.iter().take_while(|&variant| *variant != choice).count() as u8
}

fn take_choice<T: Copy>(body: &mut &[u8], all: &[T]) -> Option<T> {
    all.get(usize::from(*body.split_off_first()?)).copied()
}

/// LEB128.
fn put_number(out: &mut Vec<u8>, mut number: usize) {
    while number >= 128 {
        out.push(number as u8 | 128);
        number >>= 7;
    }
    out.push(number as u8);
}

fn take_number(body: &mut &[u8]) -> Option<usize> {
    let length = body.iter().take(4).position(|&byte| byte < 128)? + 1;
    Some(body.split_off(..length)?.iter().rev().fold(0, |number, &byte| number << 7 | usize::from(byte & 127)))
}
