//! Lets the wave vectors of `geometry.modulations` be formulas in the parameters of the model.

use super::value;
use qcpipe_base::Result;
use qcpipe_expr::Expr;
use toml::{Table, Value};

pub const KEY: &str = "modulations";

/// Says whether the modulations in a geometry's table use this name.
pub fn mention(geometry: &Table, name: &str) -> bool {
    geometry.get(KEY).is_some_and(|own| value::holds(own, name))
}

/// Says whether they hold a formula that is no constant.
pub fn have_variables(modulations: &Value) -> bool {
    match modulations {
        Value::String(formula) => Expr::constant(formula).is_err(),
        other => other.as_array().is_some_and(|items| items.iter().any(have_variables)),
    }
}

/// Returns a geometry's table with each such formula evaluated, given the table of the model.
pub fn evaluated(geometry: &Table, model: &Table) -> Result<Table> {
    let (mut geometry, (names, values)) = (geometry.clone(), value::parameter_values(model));
    let mut waiting = Vec::from_iter(geometry.get_mut(KEY).filter(|_| !names.is_empty()));
    while let Some(own) = waiting.pop() {
        match own {
            Value::Array(items) => waiting.extend(items),
            Value::String(formula) => {
                let formula = Expr::real(formula, &names).map_err(|error| error.or_at(format!("geometry.{KEY}")))?;
                *own = formula.evaluate(&values, &mut Vec::new()).into();
            }
            _ => {}
        }
    }
    Ok(geometry)
}
