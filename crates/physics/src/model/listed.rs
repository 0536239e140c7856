//! The form in which a model is put on a file of sites, where there is no lattice to give it terms.

use super::coupling::Formulas;
use qcpipe_expr::Parameters;

/// Holds a `vertex` or a `blocks` model in one form.
pub struct Listed<'a> {
    pub parameters: &'a Parameters,
    pub onsite: Option<Formulas>,
    pub hops: Vec<ListedHop>,
    /// This is true if the hops are for one length of bond each, the longest first.
    pub is_by_length: bool,
    pub positions: Option<&'a Vec<Vec<f64>>>,
}

pub struct ListedHop {
    pub key: String,
    pub matrix: Formulas,
    /// Without a length, it is for every bond.
    pub length: Option<f64>,
    /// This is true if the matrix is that from `from` to `to`, and says nothing of the reverse.
    pub is_directed: bool,
}
