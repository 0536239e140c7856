//! Writes the one warning of a result that misses its tolerance: what is at fault, and a value that would do.

use super::Route;
use super::search::{SCAN_SHARE, Search};
use super::{Numerics, Workload};
use crate::accuracy::{Accuracy, Assessment, Cause};
use crate::discretisation::mesh::MAX_POINTS;
use crate::discretisation::{Knob, Remedy, round_up};

/// A cause is named from this share of the worst one, if it would miss the tolerance on its own.
const WORTH_NAMING: f64 = 0.2;
/// Each level costs about twice the one before, so all of them together cost this many times the last.
pub(super) const WITH_LOWER_LEVELS: f64 = 2.0;

/// A shortfall describes the point of a sweep that misses the tolerance by most.
pub struct Shortfall {
    pub assessment: Assessment,
    pub numerics: Numerics,
    pub workload: Workload,
    pub accuracy: Accuracy,
    /// This is true if the moments were made for another observable, so that nothing was chosen to suit this one.
    pub is_reused: bool,
}

impl Shortfall {
    /// Lists the causes that the warning names, each with its excess.
    fn named_causes(&self) -> impl Iterator<Item = (Cause, f64)> {
        let causes = self.assessment.causes();
        let is_short = self.assessment.needed_order > self.numerics.request.order as f64;
        let named = causes.into_iter().enumerate().filter(move |&(place, (cause, excess))| {
            let would_remain = cause == Cause::Floor || (cause == Cause::Order && is_short);
            place == 0 || (excess > 1.0 && (excess > WORTH_NAMING * causes[0].1 || would_remain))
        });
        named.map(|(_, named)| named)
    }

    pub fn blames_order(&self) -> bool {
        self.named_causes().any(|(cause, _)| cause == Cause::Order)
    }

    pub fn text(&self) -> String {
        let remedies: Vec<String> = self.named_causes().map(|(cause, excess)| self.remedy(cause, excess)).collect();
        let tolerance = self.accuracy.tolerance;
        let (reached, allowed) = (self.assessment.excess * self.assessment.allowed, self.assessment.allowed);
        let finding = match &self.assessment.undecided {
            Some(what) => format!("{what}, and the numerics cannot tell to the tolerance of {tolerance}"),
            None => {
                format!("the uncertainty reaches {reached:.1e}, and the tolerance of {tolerance} allows {allowed:.1e}")
            }
        };
        format!("{finding}: {}", remedies.join("; "))
    }

    fn remedy(&self, cause: Cause, excess: f64) -> String {
        let (now, needed) = (&self.numerics, self.assessment.needed_order);
        let (order, key) = (now.request.order, now.request.order_key());
        let of_knob = |knob, is_open| match remedy(now, knob, excess, needed, &self.workload) {
            Remedy::Raise(key, values, finer) => self.too_low(key, is_open, values, &now.on(finer)),
            Remedy::Replace(text) => text,
        };
        match cause {
            Cause::Basis => of_knob(Knob::Basis, now.open.depth),
            Cause::Mesh => of_knob(Knob::Mesh, now.open.divisions),
            Cause::Order if needed.is_infinite() => format!(
                "order {order} cannot resolve this kernel, nor would any {key} within the limit; make it wider or \
                 smoother"
            ),
            Cause::Order => {
                let enough = enough_order(order, excess, needed);
                if now.open.order && !self.is_reused {
                    return self.too_low(key, true, [order, enough], &now.of_order(enough));
                }
                format!("order {order} cannot resolve this kernel; {key} = {enough} would")
            }
            Cause::Precision => "single precision is too coarse; moments.precision = \"double\" would do".into(),
            Cause::Floor => {
                format!("round-off allows no less than {:e} in either precision; raise accuracy.tolerance", now.floor())
            }
            Cause::Setting => self.assessment.setting.into(),
        }
    }

    fn too_low(&self, key: &str, is_open: bool, [value, enough]: [usize; 2], finer: &Numerics) -> String {
        let finding = format!("{key} = {value} is too low");
        if enough <= value {
            return format!("{finding}, and is at its limit; raise accuracy.tolerance or widen the kernel");
        }
        if self.is_reused {
            return format!("{finding} for this kernel; about {key} = {enough} would do");
        }
        if !is_open {
            return format!("{finding}; about {key} = {enough} would do, or leave it out");
        }
        let share = if finer.is_auxiliary { SCAN_SHARE } else { 1.0 };
        let budget = round_up(
            (WITH_LOWER_LEVELS * Search::required_budget(&self.workload, finer) / share)
                .max(2.0 * self.accuracy.budget),
        );
        format!("the budget stops {key} at {value}; about {enough} would do, with accuracy.budget = {budget}")
    }
}

/// Returns what would remove this excess of the basis or the mesh, for a kernel that needs the order `needed`.
pub(super) fn remedy(now: &Numerics, knob: Knob, excess: f64, needed: f64, workload: &Workload) -> Remedy {
    let hops = 2.0 * (now.request.order as f64).max(if needed.is_finite() { needed } else { 0.0 });
    let hops = if now.route == Route::Moments { hops } else { MAX_POINTS };
    now.discretisation.remedy(knob, excess, hops, &workload.sizes)
}

pub(super) fn enough_order(order: usize, excess: f64, needed: f64) -> usize {
    if needed > 1.2 * order as f64 { needed as usize } else { Remedy::enough(order, excess, 0.5, 8.0) }
}
