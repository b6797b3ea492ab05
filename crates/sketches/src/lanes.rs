//! Runs loops with the widest vector instructions that the processor has, so that a portable build uses them.

/// An instruction set that this processor is known to have.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Lanes(InstructionSet);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum InstructionSet {
    /// What the build may assume, which on AArch64 includes NEON.
    Baseline,
    #[cfg(target_arch = "x86_64")]
    Avx2,
    #[cfg(target_arch = "x86_64")]
    Avx512,
}

impl Lanes {
    /// Every set that this processor has, from the narrowest to the widest.
    #[inline]
    pub fn available() -> impl Iterator<Item = Self> {
        #[cfg(target_arch = "x86_64")]
        let wider = {
            use std::is_x86_feature_detected as has;
            let avx2 = has!("avx2") && has!("bmi1") && has!("bmi2") && has!("lzcnt") && has!("popcnt");
            let avx512 = avx2 && has!("avx512f") && has!("avx512bw") && has!("avx512dq") && has!("avx512vl");
            avx2.then_some(InstructionSet::Avx2).into_iter().chain(avx512.then_some(InstructionSet::Avx512))
        };
        #[cfg(not(target_arch = "x86_64"))]
        let wider = std::iter::empty();
        std::iter::once(InstructionSet::Baseline).chain(wider).map(Self)
    }

    /// The widest set that this processor has.
    #[inline]
    pub fn widest() -> Self {
        static WIDEST: std::sync::OnceLock<Lanes> = std::sync::OnceLock::new();
        *WIDEST.get_or_init(|| Self::available().last().unwrap_or(Self(InstructionSet::Baseline)))
    }

    /// The name of the set.
    pub fn name(self) -> String {
        format!("{:?}", self.0)
    }

    /// Calls `work`, compiled for this instruction set. That applies only to inlined code, so mark the
    /// closure `#[inline(always)]`.
    #[inline(always)]
    #[allow(unsafe_code)]
    pub fn run<T>(self, work: impl FnOnce() -> T) -> T {
        match self.0 {
            InstructionSet::Baseline => work(),
            // SAFETY: only `available` makes this value, after it has detected the function's features.
            #[cfg(target_arch = "x86_64")]
            InstructionSet::Avx2 => unsafe { with_avx2(work) },
            // SAFETY: as above.
            #[cfg(target_arch = "x86_64")]
            InstructionSet::Avx512 => unsafe { with_avx512(work) },
        }
    }

    /// The greatest of `keys`, or 0.
    pub fn greatest(self, keys: &[u32]) -> u32 {
        self.run(
            #[inline(always)]
            || keys.iter().fold(0, |greatest, &key| key.max(greatest)),
        )
    }

    #[cfg(target_arch = "x86_64")]
    pub(crate) fn has_avx512(self) -> bool {
        self.0 == InstructionSet::Avx512
    }
}

#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx2,bmi1,bmi2,lzcnt,popcnt")]
fn with_avx2<T>(work: impl FnOnce() -> T) -> T {
    work()
}

#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx512f,avx512bw,avx512dq,avx512vl,bmi1,bmi2,lzcnt,popcnt")]
fn with_avx512<T>(work: impl FnOnce() -> T) -> T {
    work()
}
