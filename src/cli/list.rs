//! `qcpipe list`.

use crate::error::Result;
use crate::pipeline::catalogue;
use crate::pipeline::read::{self, Document};
use crate::report::summary::aligned;

pub fn run() -> Result<()> {
    let row = |name: String| {
        let preamble = catalogue::find(&name).and_then(|source| read::preamble(&Document::parse(source, &[])?));
        let description = preamble.map_or_else(|error| format!("(cannot be read: {error})"), |own| own.description);
        vec![name, description.split_whitespace().collect::<Vec<_>>().join(" ")]
    };
    super::print(aligned(&catalogue::names().into_iter().map(row).collect::<Vec<_>>()))
}
