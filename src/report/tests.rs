use super::figure::{PALETTE, Panel, Shape};
use super::{Companions, Shown, draw, summary, views};
use qcpipe_base::Table;
use qcpipe_physics::observables::layout::{Heading, Layout, Role, View};

/// Builds a table with `places` rows for each of `fields` values of `zeeman`. Each column is a function of the two.
fn table(layout: &Layout, fields: usize, places: usize, cell: impl Fn(&str, f64, f64) -> f64) -> Table {
    let rows = || (0..fields).flat_map(|field| (0..places).map(move |place| (field as f64, place as f64)));
    let swept = Table::default().float("zeeman", rows().map(|row| row.0)).with_meta("sweep", "zeeman");
    let own = layout.own();
    own.iter()
        .fold(swept, |table, name| table.nullable(name, rows().map(|(field, place)| Some(cell(name, field, place)))))
}

fn layout(view: View, columns: impl IntoIterator<Item = Heading>) -> Layout {
    Layout::new(view, columns.into_iter().chain([Heading::new(Role::Detail, "uncertainty", "Uncertainty")]))
}

fn dos_layout() -> Layout {
    layout(View::Density, [Heading::energy(Role::Place), Heading::dos(Role::Value)])
}

fn dos(layout: &Layout, fields: usize, energies: usize) -> Shown<'_> {
    let cell = |name: &str, field: f64, place: f64| match name {
        "energy" => place / 10.0,
        "dos" => 1.0 + field + place / 8.0,
        _ => 0.03,
    };
    Shown { table: table(layout, fields, energies, cell), layout }
}

fn gaps_layout() -> Layout {
    layout(View::Gaps, Heading::gap_edges(Role::Value).into_iter().chain([Heading::filling()]))
}

fn gaps(layout: &Layout, fields: usize) -> Shown<'_> {
    let cell = |name: &str, field: f64, _| match name {
        "lower" => field,
        "upper" => field + 0.5,
        "filling" => 0.5,
        _ => 0.04,
    };
    Shown { table: table(layout, fields, 1, cell), layout }
}

fn panel(result: &Shown<'_>, companions: &[Shown<'_>]) -> Panel {
    views::figure(result, named(companions), &[]).0.remove(0).remove(0)
}

fn named<'a>(all: &'a [Shown<'a>]) -> Companions<'a> {
    Companions { all, named: all.len() }
}

#[test]
fn a_summary_lists_a_few_values_and_gives_the_peak_of_many() {
    let layout = dos_layout();
    let lines = summary::lines(&dos(&layout, 1, 3));
    assert_eq!(lines.len(), 4);
    for (line, value) in lines[1..].iter().zip(["1.00 ± 0.03", "1.13 ± 0.03", "1.25 ± 0.03"]) {
        assert!(line.ends_with(value), "{lines:?}");
    }
    assert!(summary::lines(&dos(&layout, 1, 41))[0].contains("largest dos 6.00 ± 0.03 at 4 eV"));
    assert!(summary::lines(&gaps(&gaps_layout(), 2))[2].contains("1.00 ± 0.04  1.50 ± 0.04"));
}

#[test]
fn a_chern_number_has_its_uncertainty_in_the_summary_and_the_picture() {
    let chern = Heading::new(Role::Value, "chern", "Chern number");
    let layout = layout(View::Chern, [Heading::target(), Heading::filling(), chern]);
    let cell = |name: &str, _, _| match name {
        "chern" => -1.00621,
        "uncertainty" => 0.0075,
        _ => 0.5,
    };
    let shown = Shown { table: table(&layout, 3, 1, cell), layout: &layout };
    assert!(summary::lines(&shown)[0].contains("C = -1.006 ± 0.008"));
    let ends = [(2.0, -1.00621 - 0.0075), (2.0, -1.00621 + 0.0075)];
    assert!(
        panel(&shown, &[]).marks.iter().any(|mark| matches!(&mark.shape, Shape::Bars(bars) if bars.contains(&ends)))
    );
}

#[test]
fn a_curve_has_a_band_and_a_map_gives_its_largest_uncertainty() {
    let layout = dos_layout();
    let is_band =
        |shape: &Shape| matches!(shape, Shape::Washes(own) if own[0][0] == (0.0, 0.97) && own[0][81] == (0.0, 1.03));
    assert!(panel(&dos(&layout, 1, 41), &[]).marks.iter().any(|mark| is_band(&mark.shape)));
    assert_eq!(panel(&dos(&layout, 12, 41), &[]).title, "uncertainty ≤ 0.03");
}

#[test]
fn a_second_value_has_a_panel_only_if_it_varies_beyond_its_uncertainty() {
    let columns = [(Role::Value, "moment"), (Role::Value, "electrons"), (Role::Detail, "electrons_uncertainty")];
    let layout = layout(View::Values, columns.map(|(role, name)| Heading::new(role, name, name)));
    for (slope, panels) in [(0.05, 1), (0.2, 2)] {
        let cell = |name: &str, field: f64, _| if name == "electrons" { slope * field } else { 0.1 };
        let shown = Shown { table: table(&layout, 3, 1, cell), layout: &layout };
        assert_eq!(views::figure(&shown, named(&[]), &[]).0.len(), panels);
    }
}

#[test]
fn each_curves_gaps_have_its_colour() {
    let marks = panel(&dos(&dos_layout(), 3, 41), &[gaps(&gaps_layout(), 3)]).marks;
    for (field, colour) in [0.0, 1.0, 2.0].into_iter().zip(PALETTE) {
        let own = || marks.iter().filter(|mark| mark.colour == colour);
        assert!(own().any(|mark| mark.label == format!("zeeman = {field}")));
        assert!(own().any(|mark| matches!(&mark.shape, Shape::Bands(own) if own.intervals == [(field, field + 0.5)])));
    }
}

#[test]
fn a_companion_is_drawn_or_else_warned_of() {
    let (density, edges, names) = (dos_layout(), gaps_layout(), ["first".to_owned(), "second".to_owned()]);
    for fields in [1, 12] {
        let (result, companions) = (dos(&density, fields, 41), [gaps(&edges, fields), gaps(&edges, fields)]);
        assert!(panel(&result, &companions).marks.iter().any(|mark| mark.label == "gap"));
        let warnings = draw(&result, named(&companions), &names, &[]).unwrap().1;
        assert!(warnings.len() == 1 && warnings[0].contains("`second`"), "{warnings:?}");
    }
    assert!(draw(&dos(&density, 1, 41), named(&[]), &names[..1], &[]).unwrap().1[0].contains("does not make"));
    // One energy against a long sweep has no energy axis.
    assert_eq!(draw(&dos(&density, 12, 1), named(&[gaps(&edges, 12)]), &names[..1], &[]).unwrap().1.len(), 1);
}
