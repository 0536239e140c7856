//! A draw is a random number that a formula asks for. It is a hash of a key, so no order of evaluation changes it.

use serde::{Deserialize, Serialize};
use std::f64::consts::TAU;
use std::fmt;

/// These functions give a draw. In a hop, the first two belong to its bond and the others to one of its ends.
pub(super) const NAMES: [&str; 6] =
    ["uniform", "normal", "site_uniform", "site_normal", "site_uniform2", "site_normal2"];
/// A uniform draw has this many bits, and the size of a normal one the next number. So that is at most 6.12.
const BITS: [i32; 2] = [32, 26];

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Draw {
    pub is_normal: bool,
    pub is_of_bond: bool,
    /// This is the j of `uniform(j)`. Draws with different numbers are independent.
    pub number: i64,
}

/// Luck decides all the draws of one site or bond.
#[derive(Debug, Clone, Copy)]
pub enum Luck {
    Key(u64),
    /// Every draw is as low as it can be, or as high.
    Lowest,
    Highest,
}

impl Default for Luck {
    fn default() -> Self {
        Self::Key(0)
    }
}

/// Scrambles a key, by the last step of SplitMix64 (Steele, Lea and Flood, OOPSLA 2014).
#[inline]
pub const fn scrambled(key: u64) -> u64 {
    let key = key.wrapping_add(0x9e37_79b9_7f4a_7c15);
    let key = (key ^ key >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let key = (key ^ key >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
    key ^ key >> 31
}

impl Luck {
    pub fn map(self, change: impl FnOnce(u64) -> u64) -> Self {
        match self {
            Self::Key(key) => Self::Key(change(key)),
            Self::Lowest | Self::Highest => self,
        }
    }
}

impl Draw {
    /// The key `disorder` takes this draw, whose number no formula can write.
    pub const OF_DISORDER: Self = Self { is_normal: false, is_of_bond: false, number: 1 << 32 };

    #[inline]
    pub fn with(self, luck: Luck) -> f64 {
        let stream = scrambled((4 * self.number + 2 * i64::from(self.is_normal) + i64::from(self.is_of_bond)) as u64);
        let (bits, sign) = match luck {
            Luck::Key(key) => (scrambled(scrambled(key) ^ stream), 1.0),
            Luck::Lowest => (0, if self.is_normal { -1.0 } else { 1.0 }),
            Luck::Highest => (0, if self.is_normal { 1.0 } else { -1.0 }),
        };
        let length = BITS[usize::from(self.is_normal)];
        let fraction = ((bits >> (64 - length)) as f64 + 0.5) / (1u64 << length) as f64;
        if !self.is_normal {
            return sign * (fraction - 0.5);
        }
        // This is the transform of Box and Muller.
        sign * (-2.0 * libm::log(fraction)).sqrt() * libm::cos(TAU * f64::from(bits as u32) / 2f64.powi(32))
    }

    /// Writes it as a formula does. `end` is "2" at the far end of a hop.
    pub(super) fn write(self, f: &mut fmt::Formatter<'_>, end: &str) -> fmt::Result {
        let name = NAMES[usize::from(self.is_normal) + if self.is_of_bond { 0 } else { 2 }];
        if self == Self::OF_DISORDER { write!(f, "disorder") } else { write!(f, "{name}{end}({})", self.number) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn draws_have_their_moments_and_are_independent() {
        const COUNT: u64 = 200_000;
        let of = |is_normal, number| move |key| Draw { is_normal, is_of_bond: false, number }.with(Luck::Key(key));
        let (uniform, other, normal) = (of(false, 1), of(false, 2), of(true, 1));
        let cases: [(&dyn Fn(u64) -> f64, f64); 8] = [
            (&uniform, 0.0),
            (&|key| uniform(key).powi(2), 1.0 / 12.0),
            (&normal, 0.0),
            (&|key| normal(key).powi(2), 1.0),
            (&|key| normal(key).powi(4), 3.0),
            (&|key| uniform(key) * other(key), 0.0),
            (&|key| uniform(key) * normal(key).powi(2), 0.0),
            (&|key| uniform(key) * uniform(key + 1), 0.0),
        ];
        for (case, (value, expected)) in cases.into_iter().enumerate() {
            let [mean, square] =
                [1, 2].map(|power| (0..COUNT).map(|key| value(key).powi(power)).sum::<f64>() / COUNT as f64);
            assert!((mean - expected).abs() < 4.0 * ((square - mean * mean) / COUNT as f64).sqrt(), "{case}: {mean}");
        }
    }

    #[test]
    fn no_draw_lies_beyond_the_lowest_and_the_highest() {
        for is_normal in [false, true] {
            let draw = Draw { is_normal, is_of_bond: true, number: -3 };
            assert!((0..10_000).all(|key| (draw.with(Luck::Lowest)..draw.with(Luck::Highest)).contains(&draw.with(Luck::Key(key)))));
        }
    }
}
