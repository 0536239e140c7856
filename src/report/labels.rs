//! Columns and values as people read them.

pub fn axis(column: &str) -> String {
    match column {
        "energy" => "Energy (eV)",
        "dos" => "DOS (states / eV / site)",
        "weight" => "Spectral weight (1 / eV)",
        "zeeman" => "Zeeman coupling δM (eV)",
        "fermi" => "Fermi level (eV)",
        "omega" => "Photon energy ħω (eV)",
        "sigma" => "Optical conductivity σ (e²/h)",
        "sigma_xy" => "Hall conductivity σxy (e²/h)",
        "chern" => "Chern number",
        "gap" => "Gap width (eV)",
        "kx" => "kx (1 / tile edge)",
        "ky" => "ky (1 / tile edge)",
        "x" => "x (tile edges)",
        "y" => "y (tile edges)",
        "radius" => "Radius (1 / tile edge)",
        "epsilon" => "Threshold ε",
        "l1_radius" => "Index cutoff R_high",
        "r_parallel" => "Cutoff R∥ (1 / tile edge)",
        "r_internal" => "Cutoff R⊥ (1 / tile edge)",
        "depth" => "Cell depth",
        "basis_size" => "Basis functions",
        "points" => "Computed k-points",
        "target" => "Target filling",
        "filling" => "Filling",
        "electrons" => "Electrons per site",
        "band_energy" => "Band energy (eV / site)",
        "value" => "Trace per site",
        "error" => "Largest error",
        "e_s" | "e_p" | "v_ss_sigma" | "v_sp_sigma" | "v_pp_sigma" | "v_pp_pi" | "spin_orbit" | "kt" | "width"
        | "damping" | "onsite" | "hopping" | "min_gap" => return format!("{column} (eV)"),
        other => other,
    }
    .into()
}

/// Six significant digits at most.
pub fn number(value: f64) -> String {
    let rounded: f64 = format!("{value:.5e}").parse().unwrap_or(value) + 0.0;
    if rounded == 0.0 || (1e-4..1e9).contains(&rounded.abs()) { rounded.to_string() } else { format!("{rounded:e}") }
}

/// A filling as the fraction that it was typed as, if it is a simple one.
pub fn fraction(value: f64) -> String {
    let denominator = (2..=12).map(f64::from).find(|d| (value * d - (value * d).round()).abs() < 1e-9);
    denominator.map_or_else(|| number(value), |d| format!("{}/{d}", (value * d).round()))
}

/// One value of a column that tells rows apart.
pub fn setting(table: &crate::table::Table, column: &str, row: usize) -> String {
    match (column, table.number(column, row), table.label(column, row)) {
        ("tiling", _, name) => name.split('-').map(capitalised).collect::<Vec<_>>().join("-"),
        ("source" | "component", _, name) => name.replace('_', " ").replace("epsilon", "ε"),
        ("target", Some(value), _) => format!("filling {}", fraction(value)),
        ("target", None, _) => String::new(),
        ("epsilon", _, value) => format!("ε = {value}"),
        ("zeeman", _, value) => format!("δM = {value} eV"),
        ("energy", _, value) => format!("E = {value} eV"),
        (_, Some(value), _) => format!("{column} = {}", number(value)),
        (_, None, text) => format!("{column} = {text}"),
    }
}

pub fn settings(table: &crate::table::Table, columns: &[&str], row: usize) -> String {
    let parts =
        columns.iter().filter(|column| table.column(column).is_some()).map(|column| setting(table, column, row));
    parts.filter(|part| !part.is_empty()).collect::<Vec<_>>().join(", ")
}

fn capitalised(word: &str) -> String {
    word.chars().take(1).flat_map(char::to_uppercase).chain(word.chars().skip(1)).collect()
}
