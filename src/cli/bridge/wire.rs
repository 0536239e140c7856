//! Passes messages between the binary and the Python package. A message is a line of JSON, followed by binary parts.

use crate::cli::{progress, signals};
use crate::graph::Event;
use qcpipe_base::{Error, ErrorKind, Result};
use qcpipe_physics::observables::kernel::supplied::{Points, Supplied};
use serde::de::DeserializeOwned;
use serde_json::{Value, json};
use std::io::{Read, Write};

/// Reads a request from standard input: a line with the package's version, and then a line of JSON.
pub fn receive<T: DeserializeOwned>() -> Result<T> {
    let (own, mut lines) = (env!("CARGO_PKG_VERSION"), std::io::stdin().lines().map_while(std::io::Result::ok));
    let version = lines.next().unwrap_or_default();
    if version != own {
        return Err(Error::failure(format!("the package is qcpipe {version}, but its binary is {own}"))
            .hint("restart Python after an upgrade"));
    }
    let request = serde_json::from_str(&lines.next().unwrap_or_default());
    request.map_err(|cause| Error::failure(format!("the package's request cannot be read: {cause}")))
}

pub fn send(says: &str, mut message: Value, parts: &[&[u8]]) {
    message["says"] = says.into();
    message["lengths"] = parts.iter().map(|part| part.len()).collect();
    let mut output = std::io::stdout().lock();
    let sent = output.write_all(&[format!("{message}\n").as_bytes(), &parts.concat()].concat());
    if sent.and_then(|()| output.flush()).is_err() {
        signals::abandon();
    }
}

pub fn warn(text: &str) {
    send("warning", json!({ "text": text }), &[]);
}

/// Sends an error. It has no line number if the pipeline is a dict, since the user never saw the text made from that.
pub fn fail(error: &Error, is_dict: bool) {
    let place = error.place().filter(|_| !is_dict).map(|place| format!(" ({place})")).unwrap_or_default();
    let (message, is_input) = (format!("{}{place}", error.message), error.kind == ErrorKind::Input);
    send("error", json!({ "message": message, "hint": error.hint, "key": error.key, "is_input": is_input }), &[]);
}

/// Sends an event to the package. Every request passes this function as its listener.
pub fn tell(event: Event<'_>) {
    let line = |text: &str| send("line", json!({ "text": text }), &[]);
    match event {
        Event::Begun { .. } => {}
        Event::Started { label, parts, seconds, .. } => {
            send("started", json!({ "label": label, "total": parts, "seconds": seconds.min(f64::MAX) }), &[]);
        }
        Event::Advanced { parts } => send("advanced", json!({ "count": parts }), &[]),
        Event::Status(text) => send("status", json!({ "text": text }), &[]),
        Event::Ended => send("ended", json!({}), &[]),
        Event::Computed(_) => send("computed", json!({}), &[]),
        Event::Submitted { job, shards, tasks } => line(&progress::submitted(job, shards, tasks)),
        Event::WillWrite { bytes, cache } => progress::will_write(bytes, cache).iter().for_each(|text| line(text)),
        Event::Notice(notice) => warn(&notice.to_string()),
    }
}

/// Returns a kernel that calls the package's function `number` with this many `energies`, and reads back raw floats.
pub fn function(number: usize, energies: usize) -> Supplied {
    Supplied::new(move |points| {
        let (axes, is_grid, count) = match points {
            Points::Listed(axes) => (axes, false, axes[0].len()),
            Points::Grid(axes) => (axes, true, axes[0].len() * axes[1].len()),
        };
        // Holding the input from before the question keeps each answer with the thread that asked.
        let (mut input, mut values) = (std::io::stdin().lock(), vec![0.0; count]);
        send("sample", json!({ "function": number, "is_grid": is_grid }), &axes.map(bytemuck::cast_slice)[..energies]);
        if input.read_exact(bytemuck::cast_slice_mut(&mut values)).is_err() {
            signals::abandon();
        }
        Ok(values)
    })
}
