//! `qcpipe list`.

use crate::error::Result;
use crate::pipeline::catalogue;
use crate::pipeline::read::{self, Document};
use crate::report::summary::aligned;

pub fn run() -> Result<()> {
    let row = |name: String| {
        let heading = catalogue::find(&name).and_then(|source| read::heading(&Document::parse(source, &[])?));
        let description = heading.map_or_else(|error| format!("(cannot be read: {error})"), |head| head.description);
        vec![name, description.split_whitespace().collect::<Vec<_>>().join(" ")]
    };
    super::print(aligned(&catalogue::names().into_iter().map(row).collect::<Vec<_>>()))
}
