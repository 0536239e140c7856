//! Climbs to a local maximum without derivatives, which a band lacks where it touches another.
//! The method is that of Nelder and Mead, Comput. J. 7, 308 (1965).

use qcpipe_geometry::Vector;

const MOST_STEPS: usize = 600;

/// Returns the highest value found from `start`, with first steps of the length `reach` along each of the `axes`. It
/// stops when the corners of the simplex agree to within `flat`.
pub fn climb(
    mut height: impl FnMut(Vector) -> f64,
    start: Vector,
    axes: usize,
    reach: f64,
    flat: f64,
) -> (f64, Vector) {
    let mut at = |place: Vector| (height(place), place);
    // Unequal steps keep the corners off the mirrors of a band, where they would agree at once.
    let corner = |axis: usize| start + Vector::AXES[axis] * reach * [0.93, -0.71, 0.57][axis];
    let mut corners: Vec<(f64, Vector)> = (0..axes).map(corner).chain([start]).map(&mut at).collect();
    for _ in 0..MOST_STEPS {
        corners.sort_by(|a, b| b.0.total_cmp(&a.0));
        let (best, worst) = (corners[0], corners[axes]);
        if best.0 - worst.0 <= flat {
            break;
        }
        let centre = corners[..axes].iter().map(|corner| corner.1).sum::<Vector>() / axes as f64;
        let mut beyond = |factor: f64| at(centre + (centre - worst.1) * factor);
        let mirrored = beyond(1.0);
        let other = match mirrored.0 {
            own if own > best.0 => beyond(2.0),
            own if own > corners[axes - 1].0 => mirrored,
            own => beyond(if own > worst.0 { 0.5 } else { -0.5 }),
        };
        let better = if other.0 > mirrored.0 { other } else { mirrored };
        if better.0 > worst.0 {
            corners[axes] = better;
        } else {
            corners[1..].iter_mut().for_each(|corner| *corner = at(corner.1.midpoint(best.1)));
        }
    }
    corners.into_iter().max_by(|a, b| a.0.total_cmp(&b.0)).unwrap_or_default()
}
