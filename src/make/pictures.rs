//! This module plans the picture and the key numbers of a result, as a stage like any other.

use crate::config::Study;
use crate::graph::step::Forecast;
use crate::graph::{Goal, Output, Task};
use crate::report::{self, Companions, Picture, Shown, summary};
use crate::stages::PICTURE;
use qcpipe_base::{Column, Fields, Result, Table};
use qcpipe_physics::cost;
use qcpipe_physics::observables::layout::View;
use qcpipe_store::Recipe;

/// Says whether a study has the gaps of the same sweep of systems as a DOS has.
fn may_colour(gaps: &Study, dos: &Study) -> bool {
    let systems = |study: &Study| {
        Vec::from_iter(study.setups().iter().map(|own| (own.geometry.id.clone(), own.model.id.clone())))
    };
    let is_whole = gaps.setups().first().is_some_and(|own| own.needs().by.is_none());
    let are_such = dos.layout.view == View::Density && matches!(gaps.layout.view, View::Gaps | View::Chern);
    are_such && is_whole && dos.setups().len() > 1 && systems(gaps) == systems(dos)
}

pub fn task(goal: &Goal<'_>, all: &[Goal<'_>]) -> Task {
    let (mut inputs, mut layouts) = (vec![("the table".into(), goal.result.clone())], vec![goal.study.layout.clone()]);
    for companion in all.iter().filter(|other| goal.study.with.contains(&other.study.name)) {
        inputs.push((companion.study.name.clone(), companion.result.clone()));
        layouts.push(companion.study.layout.clone());
    }
    let mut names: Vec<String> = inputs[1..].iter().map(|(name, _): &(String, _)| name.clone()).collect();
    names.extend(goal.study.with.iter().filter(|name| all.iter().all(|other| other.study.name != **name)).cloned());
    let named = layouts.len() - 1;
    for other in
        all.iter().filter(|other| !goal.study.with.contains(&other.study.name) && may_colour(other.study, goal.study))
    {
        inputs.push((other.study.name.clone(), other.result.clone()));
        layouts.push(other.study.layout.clone());
    }
    inputs.extend(goal.outlines.iter().map(|task| (task.recipe.stage.clone(), task.clone())));
    let notes = Fields::from([("name".into(), goal.study.name.clone())]);
    let recipe = Recipe::new(PICTURE, report::VERSION).with("layout", &layouts).with("with", &names).noting(&notes);
    let mut task = Task::table(recipe, &goal.study.name, move |tables| {
        let shown = tables.iter().zip(&layouts).map(|(table, layout)| Ok(Shown { table: table.table()?, layout }));
        let shown = shown.collect::<Result<Vec<_>>>()?;
        let outlines = tables[layouts.len()..].iter().map(Output::table).collect::<Result<Vec<_>>>()?;
        let (Picture { svg, png }, warnings) =
            report::draw(&shown[0], Companions { all: &shown[1..], named }, &names, &outlines)?;
        let files = Table::default().with("svg", Column::Bytes(vec![svg])).with("png", Column::Bytes(vec![png]));
        let files = files.with_meta("warnings", warnings.join("\n"));
        Ok(files.with_meta("summary", summary::lines(&shown[0]).join("\n")))
    });
    task.forecast = Forecast {
        seconds: cost::PICTURE_SECONDS + cost::SECONDS_PER_SHAPE * goal.shapes,
        memory_bytes: cost::MEMORY_PER_SHAPE * goal.shapes,
        disk_bytes: cost::PICTURE_DISK,
    };
    Task { inputs, ..task }
}
