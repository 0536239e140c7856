//! This module finds the observable whose moments a supplied function is applied to, or says what to add.

use crate::config::{Body, Pipeline, Setup, Study, Sweep};
use qcpipe_base::{Error, Result};
use qcpipe_physics::accuracy::Moment;
use qcpipe_physics::discretisation::By;
use qcpipe_physics::numerics::Route;
use qcpipe_physics::observables::Needs;
use qcpipe_physics::solver::Components;

/// Describes the moments that a function needs.
#[derive(Clone, Copy)]
pub struct Wanted<'a> {
    pub moment: Moment,
    pub local: bool,
    pub by: Option<By>,
    pub operator: Option<&'a str>,
}

pub struct Provider<'a> {
    pub study: &'a Study,
    /// This is the study's sweep without the observable's own keys, which change no moments.
    pub sweep: Sweep,
}

impl Wanted<'_> {
    fn split(self) -> Option<By> {
        Needs::moments().by(self.by).split()
    }

    /// Returns a study's needs if it makes this kind of moments, however they are stored. A scan never counts.
    fn kept_by(self, study: &Study) -> Option<Needs> {
        let has = |setup: &Setup| match self.moment {
            Moment::Single => setup.kind().needs().moments,
            // Which components stand for a single element depends on the symmetries at each point.
            Moment::Pair => {
                setup.kind().needs().components.is_some_and(|own| !matches!(own, Components::Element(..)))
                    && !setup.uses_marker()
            }
        };
        let first = study.setups().first().filter(|first| first.kind().scan().is_none())?;
        let is_alike = |setup: &Setup| {
            let needs = setup.needs();
            needs.operator.as_deref() == self.operator && needs.components == first.needs().components
        };
        study.setups().iter().all(|setup| has(setup) && is_alike(setup)).then(|| first.needs())
    }

    fn suits(self, study: &Study) -> bool {
        self.kept_by(study).is_some_and(|own| own.local == self.local && own.split() == self.split())
    }

    /// Returns a Python argument that adds an observable with these moments, for use in a hint.
    fn example(self) -> String {
        let kind = match self.moment {
            Moment::Single => r#""kind": "trace", "kernel": "E""#,
            Moment::Pair => r#""kind": "correlation", "kernel": "gauss(E1 - E2, 0, 0.2)""#,
        };
        let local = if self.local { r#", "local": True, "mesh": {"kind": "path"}"# } else { "" };
        let by = self.split().map(|by| format!(r#", "by": "{}""#, <&str>::from(by))).unwrap_or_default();
        let operator = self.operator.map(|name| format!(r#", "operator": {name:?}"#)).unwrap_or_default();
        format!(r#"set={{"observables.mine": {{{kind}{local}{by}{operator}}}}}"#)
    }

    fn lacking(self, whose: &str, made: &[&Study], all: &[Study]) -> Error {
        let (symbol, order) = match self.moment {
            Moment::Single => ("moments μ_n", "moments.order"),
            Moment::Pair => ("correlation moments μ_pq", "moments.correlation_order"),
        };
        let manner = |local, by: Option<By>| match by {
            Some(by) => (format!(" split by {}", <&str>::from(by)), format!("by=\"{}\"", <&str>::from(by))),
            None if local => (" by momentum".into(), "local=True".into()),
            None => (" summed over the mesh".into(), "the defaults of `by` and `local`".into()),
        };
        let otherwise = made.iter().find_map(|study| self.kept_by(study));
        let is_plain = otherwise.is_none() && !self.local && self.split().is_none();
        let how = if is_plain { String::new() } else { manner(self.local, self.split()).0 };
        let mut hint = match all.iter().find(|study| self.suits(study)) {
            Some(study) => format!("`{0}` has them; make it too, and pass of=\"{0}\"", study.name),
            None => format!(
                "add an observable that needs them, as with {}, and give {order} or a formula as sharp as your function",
                self.example()
            ),
        };
        if let Some((has, argument)) = otherwise.map(|own| manner(own.local, own.split())) {
            hint = format!("it has them{has}, which takes {argument}. Otherwise {hint}");
        }
        let weighted = |study: &&Study| study.setups().iter().any(|own| own.needs().operator.is_some());
        let with = match self.operator {
            Some(name) => format!(" with the operator `{name}`"),
            None if made.iter().any(weighted) => " without an operator".into(),
            None => String::new(),
        };
        Error::input(format!("{whose} made no {symbol}{how}{with}")).hint(hint)
    }
}

/// Returns the observable named `of`, or else the suitable one that ranks best. `all` includes those not `made`.
pub fn find<'a>(made: &'a [Study], all: &[Study], wanted: Wanted<'_>, of: Option<&str>) -> Result<Provider<'a>> {
    let mut studies: Vec<&Study> = made.iter().collect();
    if let Some(name) = of {
        studies = vec![Pipeline::find_made(&studies, name)?];
    }
    let mut providers: Vec<Provider<'_>> =
        studies.iter().filter(|study| wanted.suits(study)).flat_map(|&own| provider(own)).collect();
    let Some(best) = providers.iter().map(|provider| provider.rank(wanted.moment)).min() else {
        let error = wanted.lacking(&of.map_or("this run".into(), |name| format!("`{name}`")), &studies, all);
        let other = made.iter().find(|study| wanted.suits(study));
        return Err(other.map_or(error.clone(), |other| error.hint(format!("`{}` has them", other.name))));
    };
    providers.retain(|provider| provider.rank(wanted.moment) == best);
    let first = providers[0].moments(wanted.moment);
    if providers[1..].iter().any(|provider| provider.moments(wanted.moment) != first) {
        let names: Vec<String> = providers.iter().map(|provider| format!("of=\"{}\"", provider.study.name)).collect();
        return Err(Error::input("the observables of this run have different moments")
            .hint(format!("say whose to use, with {}", names.join(" or "))));
    }
    Ok(providers.swap_remove(0))
}

fn provider(study: &Study) -> Option<Provider<'_>> {
    let Body::Direct(whole) = &study.body else { return None };
    let is_of_the_system = |key: &str| match key.split('.').collect::<Vec<_>>()[..] {
        ["observables", _, section, _, ..] => study.replaced.contains(&section),
        ["observables", ..] => false,
        _ => true,
    };
    let mut sweep = whole.clone();
    sweep.keys.retain(|(heading, _)| is_of_the_system(&heading.name));
    if sweep.keys.len() < whole.keys.len() {
        let (columns, _) = sweep.beside(&[]);
        let groups = columns.groups(&columns.names(), 0..whole.setups.len());
        let points = || groups.iter().map(|alike| alike[0]);
        sweep.keys.iter_mut().for_each(|(_, column)| *column = column.take(points()));
        sweep.setups = points().map(|point| whole.setups[point].clone()).collect();
    }
    Some(Provider { study, sweep })
}

impl Provider<'_> {
    /// Returns a rank; the lowest wins. It prefers the whole tensor, then the pipeline's sections, an uncertainty,
    /// and last levels to moments, and those to nothing stored.
    fn rank(&self, moment: Moment) -> (bool, bool, bool, bool, bool) {
        let first = &self.sweep.setups[0];
        let is_partial = moment == Moment::Pair && first.kind().needs().components != Some(Components::Tensor);
        let route = first.written().into_iter().find(|own| own.moment() == moment).map(|own| own.route);
        let has_own_sections = self.study.replaced.iter().any(|&section| section != "accuracy");
        (
            is_partial,
            has_own_sections,
            !first.accuracy.value.check,
            route == Some(Route::Bands),
            route != Some(Route::Levels),
        )
    }

    /// Names the moments at each sweep point. Providers that would give the same table return the same names.
    fn moments(&self, moment: Moment) -> Vec<String> {
        let of_point = |setup: &Setup| {
            let numerics = setup.pinned.iter().cloned().chain(setup.written()).find(|own| own.moment() == moment);
            format!("{} {} {:?}", setup.geometry.id, setup.model.id, numerics.map(|own| setup.name_of(&own)))
        };
        self.sweep.setups.iter().map(of_point).collect()
    }
}
