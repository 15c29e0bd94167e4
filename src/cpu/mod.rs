//! Run-time choice between the plain and the vectorised version of a pixel routine.

#[cfg(target_arch = "x86_64")]
pub mod avx2;

/// The instruction set that pixel routines may use. Both choices compute the same bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Cpu {
    avx2: bool,
}

impl Cpu {
    /// Scalar Rust only: the routines that read as the definition.
    pub const PLAIN: Self = Self { avx2: false };

    /// The best that this machine offers.
    pub fn detect() -> Self {
        #[cfg(target_arch = "x86_64")]
        let avx2 = is_x86_feature_detected!("avx2")
            && is_x86_feature_detected!("bmi1")
            && is_x86_feature_detected!("bmi2")
            && is_x86_feature_detected!("lzcnt")
            && is_x86_feature_detected!("popcnt");
        #[cfg(not(target_arch = "x86_64"))]
        let avx2 = false;
        Self { avx2 }
    }

    /// True only if the processor has AVX2, and with it BMI1, BMI2, LZCNT and POPCNT.
    #[inline(always)]
    pub fn has_avx2(self) -> bool {
        self.avx2
    }

    /// Runs `work` compiled for this instruction set, as far as it is inlined: mark the closure `#[inline(always)]`.
    /// Entropy coding gains from the bit instructions, and ordinary loops from the wider registers.
    #[inline(always)]
    pub fn compiled<T>(self, work: impl FnOnce() -> T) -> T {
        mod plain {
            #[inline(never)]
            pub fn run<T>(work: impl FnOnce() -> T) -> T {
                work()
            }
        }
        #[cfg(target_arch = "x86_64")]
        mod avx2 {
            #[target_feature(enable = "avx2,bmi1,bmi2,lzcnt,popcnt")]
            pub fn run<T>(work: impl FnOnce() -> T) -> T {
                work()
            }
        }
        self::dispatch!(self, run(work))
    }
}

/// Calls `avx2::name(args)` if the [`Cpu`] allows it and `plain::name(args)` otherwise.
///
/// The AVX2 twins are safe functions that check their own bounds, so the instruction set is their only precondition.
macro_rules! dispatch {
    ($cpu:expr, $name:ident $(::<$($generic:tt),*>)? ($($argument:expr),* $(,)?)) => {
        match $crate::cpu::Cpu::has_avx2($cpu) {
            #[cfg(target_arch = "x86_64")]
            // SAFETY: `has_avx2` is true only after the features were detected.
            true => unsafe { avx2::$name $(::<$($generic),*>)? ($($argument),*) },
            _ => plain::$name $(::<$($generic),*>)? ($($argument),*),
        }
    };
}
pub(crate) use dispatch;
