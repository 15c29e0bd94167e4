//! From a guess and parity to a picture: bands from low to high, each plane by plane.

use rayon::prelude::*;

use super::bands::{self, BANDS, Row, SIGN};
use super::noise::{Belief, Clues, Evidence, Model, entropies, moments};
use super::record::{CodedPlane, planes_of};
use super::turbo::{TurboDecoder, checksum};
use super::{Error, FrameCoder, Parity, PlaneOrder, Request, SideInformation};
use crate::picture::Picture;

/// The model is fitted to about so many blocks of luma, and as many of chroma.
const FITTED_BLOCKS: usize = 2500;
/// The first request, relative to the plane's entropy under the model. Too much cannot be given back.
const FIRST_REQUEST: f32 = 0.75;
/// A further request adds one part in this many.
const GROWTH: usize = 16;
/// With more entropy than this for each bit, the plane is cheaper than its parity.
const HOPELESS: f32 = 0.9;

/// Fetches what is not at hand.
type Ask<'a> = &'a (dyn Fn(Request) -> Result<Vec<u8>, Error> + Sync);

/// Decodes the Wyner-Ziv frames of one view, and learns their noise as it goes.
pub struct Corrector {
    coder: FrameCoder,
    order: PlaneOrder,
    entropies: Vec<f32>,
    /// For each band that has been decoded before, the model of luma and that of chroma.
    models: [Option<[Model; 2]>; BANDS],
}

/// A decoded Wyner-Ziv frame.
pub struct Corrected {
    /// The reconstruction.
    pub picture: Picture,
    /// The quantiser's indices.
    pub indices: Vec<Row>,
    /// What was asked for.
    pub sent: Parity,
    /// Requests made.
    pub requests: u64,
    /// Turbo iterations run.
    pub iterations: u64,
}

struct Band {
    indices: Vec<u16>,
    corrections: Vec<f32>,
    models: [Model; 2],
    sent: Vec<(usize, CodedPlane)>,
    requests: u64,
    iterations: u64,
}

/// The way to a frame's camera, which counts its use.
struct Channel<'a> {
    at_hand: &'a Parity,
    ask: Ask<'a>,
    requests: u64,
}

impl Channel<'_> {
    fn fetch(&mut self, request: Request, length: usize) -> Result<Vec<u8>, Error> {
        self.requests += 1;
        let bytes = self.at_hand.answer(request).map_or_else(|| (self.ask)(request), |bytes| Ok(bytes.to_vec()))?;
        if bytes.len() == length { Ok(bytes) } else { Err(Error::Damaged("a bit plane has the wrong length")) }
    }
}

impl Corrector {
    /// For the frames that `coder` makes.
    pub fn new(coder: FrameCoder, order: PlaneOrder) -> Self {
        Self { coder, order, entropies: entropies(), models: [None; BANDS] }
    }

    /// Corrects `side`, calling `ask` for whatever is needed and not in `at_hand`. Runs on the current thread pool.
    pub fn correct(&mut self, side: &SideInformation, at_hand: &Parity, ask: Ask<'_>) -> Result<Corrected, Error> {
        let size = side.guess.size();
        let steps: [f32; BANDS] = std::array::from_fn(|band| self.coder.quantiser.step(band));
        let [guess, spread] = [&side.guess, &side.spread].map(|picture| {
            let in_steps = |block: [i16; BANDS]| std::array::from_fn(|band| f32::from(block[band]) / steps[band]);
            Vec::from_iter(bands::transform(self.coder.cpu, picture).into_iter().map(in_steps))
        });
        let mut indices = vec![[0; BANDS]; guess.len()];
        let mut evidence = Evidence::new(bands::grids(size), guess, spread);
        let mut sent = Parity { bits: at_hand.bits, planes: vec![None; at_hand.planes.len()] };
        let (mut requests, mut iterations, mut done) = (0, 0, 0);
        // The bands of one diagonal run side by side, and learn from all diagonals before.
        for diagonal in 0..7 {
            let wave = Vec::from_iter((0..BANDS).filter(|band| band / 4 + band % 4 == diagonal));
            let decode = |&band: &usize| self.band(band, &evidence, Channel { at_hand, ask, requests: 0 });
            let decoded = wave.par_iter().map(decode).collect::<Result<Vec<_>, _>>()?;
            for (&band, decoded) in wave.iter().zip(decoded) {
                indices.iter_mut().zip(decoded.indices).for_each(|(row, index)| row[band] = index);
                evidence.corrections.iter_mut().zip(decoded.corrections).for_each(|(row, value)| row[band] = value);
                decoded.sent.into_iter().for_each(|(number, plane)| sent.planes[number] = Some(plane));
                (requests, iterations) = (requests + decoded.requests, iterations + decoded.iterations);
                self.models[band] = Some(decoded.models);
            }
            done += wave.len();
            evidence.update(done);
        }
        let coefficient =
            |block: usize, band: usize| (evidence.guess[block][band] + evidence.corrections[block][band]) * steps[band];
        Ok(Corrected { picture: bands::inverse(size, coefficient), indices, sent, requests, iterations })
    }

    fn band(&self, band: usize, evidence: &Evidence, mut channel: Channel<'_>) -> Result<Band, Error> {
        let (blocks, luma, bits) = (evidence.guess.len(), evidence.luma_blocks(), channel.at_hand.bits);
        let mut models = self.models[band].unwrap_or_else(|| match band {
            0 => [Model::FIRST_DC; 2],
            1 | 4 => [Model::FIRST_AC; 2],
            _ => self.models[if band > 4 { band - 4 } else { band - 1 }].expect("the diagonal before is done"),
        });
        let clues: Vec<Clues> = (0..blocks).map(|block| evidence.clues(block, band)).collect();
        let belief = |models: &[Model; 2], block: usize| Belief {
            guess: evidence.guess[block][band],
            scale: models[usize::from(block >= luma)].scale(&clues[block]),
        };
        let beliefs = Vec::from_iter((0..blocks).map(|block| belief(&models, block)));
        let edges = self.coder.quantiser.edges(band, bits[band]);

        let is_upwards = self.order == PlaneOrder::Paper && band > 0;
        let mut planes = Vec::from_iter(planes_of(bits).enumerate().filter(|(_, plane)| plane.0 == band));
        if is_upwards {
            planes.pop();
            planes.reverse();
        }
        let soft_input = if is_upwards { Belief::given_lower } else { Belief::given_higher };
        let (mut indices, mut sent) = (vec![0u16; blocks], Vec::new());
        let mut turbo = TurboDecoder::new(&self.coder.code, self.coder.cpu);
        for (number, (_, bit)) in planes {
            let priors = beliefs.iter().zip(&indices).map(|(&belief, &known)| soft_input(belief, &edges, known, bit));
            let (plane, asked) = self.plane(number, priors.collect(), &mut turbo, &mut channel)?;
            for (block, index) in indices.iter_mut().enumerate() {
                *index |= u16::from(plane[block / 8] >> (block % 8) & 1) << bit;
            }
            sent.push((number, asked));
        }
        for (index, belief) in indices.iter_mut().zip(&beliefs) {
            *index |= u16::from(is_upwards && *index != 0 && belief.guess < 0.0) << SIGN;
        }

        let bin = |block: usize| {
            let magnitude = usize::from(indices[block] & !(1 << SIGN));
            let (inner, outer) = (edges[magnitude], edges[magnitude + 1]);
            let bin = match indices[block] >> SIGN {
                _ if magnitude == 0 => [-outer, outer],
                0 => [inner, outer],
                _ => [-outer, -inner],
            };
            bin.map(|edge| edge - beliefs[block].guess)
        };
        for (model, range) in models.iter_mut().zip([0..luma, luma..blocks]) {
            // An odd stride does not keep to the same columns.
            let stride = (range.len() / FITTED_BLOCKS) | 1;
            model.fit(&Vec::from_iter(range.step_by(stride).map(|block| (clues[block], bin(block)))));
        }
        let corrections = (0..blocks).map(|block| moments(bin(block), belief(&models, block).scale).0).collect();
        Ok(Band { indices, corrections, models, sent, requests: channel.requests, iterations: turbo.iterations })
    }

    /// Asks for parity, from a little less than the model expects to need, until the plane is settled or cheaper sent plain.
    fn plane(
        &self,
        number: usize,
        priors: Vec<i16>,
        turbo: &mut TurboDecoder<'_>,
        channel: &mut Channel<'_>,
    ) -> Result<(Vec<u8>, CodedPlane), Error> {
        let crc = channel.at_hand.planes[number].as_ref().ok_or(Error::Damaged("a bit plane is missing"))?.crc;
        let entropy: f32 = priors.iter().map(|prior| self.entropies[usize::from(prior.unsigned_abs())]).sum();
        let (whole, mut wanted) = (self.coder.code.length() / 8, (FIRST_REQUEST * entropy / 8.0) as usize);
        let mut parity = Vec::new();
        turbo.start(priors);
        let is_hopeless = entropy > HOPELESS * (8 * whole) as f32;
        while !is_hopeless && wanted <= whole {
            let (start, end) = (parity.len(), wanted);
            if start < end {
                parity.extend(channel.fetch(Request::Parity { plane: number, start, end }, end - start)?);
            }
            if let Some(plane) = turbo.decode(&parity, crc) {
                return Ok((plane, CodedPlane { crc, parity, plain: None }));
            }
            wanted += (wanted / GROWTH).max(1 + whole / 512);
        }
        let plane = channel.fetch(Request::Plain(number), whole)?;
        if checksum(&plane) != crc {
            return Err(Error::Damaged("a bit plane fails its CRC"));
        }
        Ok((plane.clone(), CodedPlane { crc, parity, plain: Some(plane) }))
    }
}
