//! Bounds-checked loads and stores, from which the AVX2 routines are written in safe code.

use std::arch::x86_64::*;
use std::marker::PhantomData;
use std::ops::{Add, Shr, Sub};

use bytemuck::Pod;

use crate::picture::{Window, WindowMut};

/// Panics unless a buffer of `length` bytes holds `height` rows of `width` bytes, `stride` apart.
#[inline(always)]
fn check_block(length: usize, stride: usize, width: usize, height: usize) {
    // Narrowing both factors keeps the product from overflowing; the callers use the narrowed stride too.
    assert!(height <= 64 && height.saturating_sub(1) * (stride as u32 as usize) + width <= length);
}

/// Rows of `WIDTH` bytes whose bounds are checked once for the whole block.
#[derive(Clone, Copy)]
pub struct Rows<'a, const WIDTH: usize> {
    first: *const u8,
    stride: usize,
    height: usize,
    window: PhantomData<&'a [u8]>,
}

impl<'a, const WIDTH: usize> Rows<'a, WIDTH> {
    /// The first `height` rows of `window`.
    #[inline(always)]
    pub fn new(window: Window<'a>, height: usize) -> Self {
        check_block(window.data.len(), window.stride, WIDTH, height);
        Self { first: window.data.as_ptr(), stride: window.stride as u32 as usize, height, window: PhantomData }
    }

    /// Row `y` in the low bytes of a register, the others zero.
    #[inline(always)]
    pub fn load(self, y: usize) -> __m128i {
        assert!(y < self.height);
        // SAFETY: `new` checked that row `y` has `WIDTH` bytes, and SSE2 is part of x86-64.
        unsafe {
            let row = self.first.add(y * self.stride);
            match WIDTH {
                16 => _mm_loadu_si128(row.cast()),
                8 => _mm_loadl_epi64(row.cast()),
                4 => _mm_cvtsi32_si128(row.cast::<i32>().read_unaligned()),
                2 => _mm_cvtsi32_si128(row.cast::<u16>().read_unaligned().into()),
                _ => unreachable!("rows are 2, 4, 8 or 16 bytes wide"),
            }
        }
    }
}

/// [`Rows`] to be written.
pub struct RowsMut<'a, const WIDTH: usize> {
    first: *mut u8,
    stride: usize,
    height: usize,
    window: PhantomData<&'a mut [u8]>,
}

impl<'a, const WIDTH: usize> RowsMut<'a, WIDTH> {
    /// The first `height` rows of `window`.
    #[inline(always)]
    pub fn new(window: WindowMut<'a>, height: usize) -> Self {
        check_block(window.data.len(), window.stride, WIDTH, height);
        Self { first: window.data.as_mut_ptr(), stride: window.stride as u32 as usize, height, window: PhantomData }
    }

    /// Row `y` in the low bytes of a register, the others zero.
    #[inline(always)]
    pub fn load(&self, y: usize) -> __m128i {
        Rows::<WIDTH> { first: self.first, stride: self.stride, height: self.height, window: PhantomData }.load(y)
    }

    /// Writes the low bytes of `value` to row `y`.
    #[inline(always)]
    pub fn store(&mut self, y: usize, value: __m128i) {
        assert!(y < self.height);
        let bytes: [u8; 16] = bytemuck::cast(value);
        // SAFETY: `new` checked that row `y` has `WIDTH` bytes, and they are borrowed mutably.
        unsafe { bytes[..WIDTH].as_ptr().copy_to_nonoverlapping(self.first.add(y * self.stride), WIDTH) }
    }
}

/// Reads a register from the start of `values`.
#[inline(always)]
pub fn load<Register: Pod, T: Pod>(values: &[T]) -> Register {
    bytemuck::pod_read_unaligned(&bytemuck::cast_slice(values)[..size_of::<Register>()])
}

/// Writes a register to the start of `values`.
#[inline(always)]
pub fn store<Register: Pod, T: Pod>(values: &mut [T], register: Register) {
    bytemuck::cast_slice_mut(values)[..size_of::<Register>()].copy_from_slice(bytemuck::bytes_of(&register));
}

/// The two halves of a register, low first.
#[inline]
#[target_feature(enable = "avx2")]
pub fn halves(value: __m256i) -> [__m128i; 2] {
    [_mm256_castsi256_si128(value), _mm256_extracti128_si256::<1>(value)]
}

/// The sum of eight 32-bit lanes.
#[inline]
#[target_feature(enable = "avx2")]
pub fn sum_i32(value: __m256i) -> i32 {
    let [low, high] = halves(value);
    let four = _mm_add_epi32(low, high);
    let two = _mm_add_epi32(four, _mm_unpackhi_epi64(four, four));
    _mm_cvtsi128_si32(_mm_add_epi32(two, _mm_shuffle_epi32::<1>(two)))
}

/// Every 16-bit lane set to the byte pair (`first`, `second`): the multipliers of `maddubs`.
#[inline]
#[target_feature(enable = "avx2")]
pub fn byte_pairs(first: i8, second: i8) -> __m256i {
    _mm256_set1_epi16(i16::from_le_bytes([first as u8, second as u8]))
}

/// Every 32-bit lane set to the pair (`first`, `second`): the multipliers of `madd`.
#[inline]
#[target_feature(enable = "avx2")]
pub fn word_pairs(first: i16, second: i16) -> __m256i {
    _mm256_set1_epi32(i32::from(first as u16) | i32::from(second) << 16)
}

/// Sixteen 16-bit lanes with operators, so that butterflies are written once for scalars and for registers.
#[derive(Clone, Copy)]
pub struct Words(__m256i);

impl Words {
    /// Wraps a register. That this is only callable with AVX2 is what makes the operators safe.
    #[inline]
    #[target_feature(enable = "avx2")]
    pub fn new(register: __m256i) -> Self {
        Self(register)
    }

    /// The register.
    #[inline(always)]
    pub fn get(self) -> __m256i {
        self.0
    }
}

impl Add for Words {
    type Output = Self;

    #[inline(always)]
    fn add(self, other: Self) -> Self {
        // SAFETY: a `Words` exists only where AVX2 does.
        Self(unsafe { _mm256_add_epi16(self.0, other.0) })
    }
}

impl Sub for Words {
    type Output = Self;

    #[inline(always)]
    fn sub(self, other: Self) -> Self {
        // SAFETY: a `Words` exists only where AVX2 does.
        Self(unsafe { _mm256_sub_epi16(self.0, other.0) })
    }
}

impl Shr<usize> for Words {
    type Output = Self;

    #[inline(always)]
    fn shr(self, bits: usize) -> Self {
        // SAFETY: a `Words` exists only where AVX2 does.
        Self(unsafe { _mm256_sra_epi16(self.0, _mm_cvtsi32_si128(bits as i32)) })
    }
}
