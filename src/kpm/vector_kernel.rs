//! The inner loop: y ← keep·y + h x + Σ_z phase_z t_z (M_z x), with ⟨x|x⟩ and Re⟨x|y⟩ on the way.
//!
//! k-points lie in the vector lanes, M_z and t_z are broadcast, and real and imaginary parts are split,
//! so nothing is ever shuffled. Equivalent to `plain::hamiltonian` times a vector.

use super::{LANES, Lanes};
use pulp::{Arch, Simd, WithSimd};

/// Where a row reads: `value` times block `source` of the sources, through directed hop `hop`.
#[derive(Debug, Clone, Copy)]
pub struct Entry {
    pub source: u32,
    pub hop: u32,
    pub value: f64,
}

/// All that is the same for every k.
pub struct Layout {
    pub orbitals: usize,
    pub row_ends: Vec<u32>,
    pub entries: Vec<Entry>,
    /// t_z for each directed hop, row after row.
    pub real: Vec<f64>,
    /// Empty if every t_z is real.
    pub imaginary: Vec<f64>,
}

/// What turns a layout into 2H̄, H or J_i.
pub struct Coefficients {
    /// (re, im) for each directed hop.
    pub phases: Vec<[Lanes; 2]>,
    /// (re, im) of h, row after row.
    pub onsite: Vec<[f64; 2]>,
}

pub struct Pass<'a> {
    pub layout: &'a Layout,
    pub coefficients: &'a Coefficients,
    /// x itself for a sparse basis, and every M_z x for a dense one.
    pub sources: &'a [Lanes],
    pub x: &'a [Lanes],
    pub y: &'a mut [Lanes],
    pub keep: f64,
}

/// ⟨x|x⟩ and Re⟨x|y⟩.
pub type Dots = [Lanes; 2];

impl Pass<'_> {
    pub fn run(self, arch: Arch) -> Dots {
        arch.dispatch(self)
    }
}

impl WithSimd for Pass<'_> {
    type Output = Dots;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> Dots {
        // A count known at compile time keeps a row's sums in registers.
        macro_rules! with_room_for {
            ($room:literal, $orbitals:expr) => {
                if self.layout.imaginary.is_empty() {
                    rows::<S, $room, false>(simd, self, $orbitals)
                } else {
                    rows::<S, $room, true>(simd, self, $orbitals)
                }
            };
        }
        match self.layout.orbitals {
            1 => with_room_for!(1, 1),
            2 => with_room_for!(2, 2),
            3 => with_room_for!(3, 3),
            4 => with_room_for!(4, 4),
            6 => with_room_for!(6, 6),
            orbitals => with_room_for!(256, orbitals),
        }
    }
}

/// The most orbitals that one sector may have.
pub const MAX_ORBITALS: usize = 256;

#[inline(always)]
fn rows<S: Simd, const ROOM: usize, const COMPLEX: bool>(simd: S, pass: Pass<'_>, n: usize) -> Dots {
    let Pass { layout, coefficients, sources, x, y, keep } = pass;
    // Registers per `Lanes`, and per function of the basis.
    let parts = LANES / S::F64_LANES;
    let stride = 2 * n * parts;
    let sources: &[S::f64s] = bytemuck::cast_slice(sources);
    let x: &[S::f64s] = bytemuck::cast_slice(x);
    let y: &mut [S::f64s] = bytemuck::cast_slice_mut(y);
    let phases: &[S::f64s] = bytemuck::cast_slice(&coefficients.phases);
    let onsite = &coefficients.onsite[..n * n];
    let (zero, keep) = (simd.splat_f64s(0.0), simd.splat_f64s(keep));
    let (mut norms, mut overlaps) = ([zero; LANES], [zero; LANES]);
    let (mut re, mut im) = ([zero; ROOM], [zero; ROOM]);
    let mut start = 0;
    for ((&end, x), y) in layout.row_ends.iter().zip(x.chunks_exact(stride)).zip(y.chunks_exact_mut(stride)) {
        let entries = &layout.entries[start..end as usize];
        start = end as usize;
        for part in 0..parts {
            let at = |component: usize| component * parts + part;
            for i in 0..n {
                re[i] = simd.mul_f64s(keep, y[at(2 * i)]);
                im[i] = simd.mul_f64s(keep, y[at(2 * i + 1)]);
                for j in 0..n {
                    let [h_re, h_im] = onsite[i * n + j];
                    if h_re.to_bits() != 0 {
                        re[i] = simd.mul_add_e_f64s(simd.splat_f64s(h_re), x[at(2 * j)], re[i]);
                        im[i] = simd.mul_add_e_f64s(simd.splat_f64s(h_re), x[at(2 * j + 1)], im[i]);
                    }
                    if h_im.to_bits() != 0 {
                        re[i] = simd.negate_mul_add_e_f64s(simd.splat_f64s(h_im), x[at(2 * j + 1)], re[i]);
                        im[i] = simd.mul_add_e_f64s(simd.splat_f64s(h_im), x[at(2 * j)], im[i]);
                    }
                }
            }
            for entry in entries {
                let hop = entry.hop as usize;
                let source = &sources[entry.source as usize * stride..][..stride];
                let phase = &phases[hop * 2 * parts..][..2 * parts];
                let real = &layout.real[hop * n * n..][..n * n];
                let imaginary = if COMPLEX { &layout.imaginary[hop * n * n..][..n * n] } else { real };
                let value = simd.splat_f64s(entry.value);
                let (c_re, c_im) = (simd.mul_f64s(value, phase[at(0)]), simd.mul_f64s(value, phase[at(1)]));
                for j in 0..n {
                    let (s_re, s_im) = (source[at(2 * j)], source[at(2 * j + 1)]);
                    let w_re = simd.negate_mul_add_e_f64s(c_im, s_im, simd.mul_f64s(c_re, s_re));
                    let w_im = simd.mul_add_e_f64s(c_im, s_re, simd.mul_f64s(c_re, s_im));
                    for i in 0..n {
                        let t = simd.splat_f64s(real[i * n + j]);
                        re[i] = simd.mul_add_e_f64s(t, w_re, re[i]);
                        im[i] = simd.mul_add_e_f64s(t, w_im, im[i]);
                        if COMPLEX {
                            let t = simd.splat_f64s(imaginary[i * n + j]);
                            re[i] = simd.negate_mul_add_e_f64s(t, w_im, re[i]);
                            im[i] = simd.mul_add_e_f64s(t, w_re, im[i]);
                        }
                    }
                }
            }
            for i in 0..n {
                for (component, sum) in [(2 * i, re[i]), (2 * i + 1, im[i])] {
                    let own = x[at(component)];
                    norms[part] = simd.mul_add_e_f64s(own, own, norms[part]);
                    overlaps[part] = simd.mul_add_e_f64s(own, sum, overlaps[part]);
                    y[at(component)] = sum;
                }
            }
        }
    }
    [norms, overlaps].map(|sums| bytemuck::pod_read_unaligned(bytemuck::cast_slice(&sums[..parts])))
}
