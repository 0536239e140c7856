//! `qcpipe dag`.

use super::{Target, preview, print};
use crate::error::Result;
use crate::pipeline::step::Step;
use crate::report::summary::aligned;
use crate::store::Store;

#[derive(clap::Args)]
pub struct Dag {
    #[command(flatten)]
    target: Target,
    /// Print a Mermaid flowchart
    #[arg(long, conflicts_with = "dot")]
    mermaid: bool,
    /// Print a Graphviz graph
    #[arg(long)]
    dot: bool,
}

impl Dag {
    pub fn run(self, store: &Store) -> Result<()> {
        let pipeline = self.target.load()?;
        let steps = preview(store, &pipeline, &[])?.steps;
        let parents = |step: &Step| step.inputs.iter().map(|input| input + 1).collect::<Vec<_>>();
        let state = |step: &Step| if step.is_cached() { "cached" } else { "planned" };
        let numbered = || (1..).zip(steps.iter());
        let edges = numbered().flat_map(|(to, step): (usize, _)| parents(step).into_iter().map(move |from| (from, to)));
        // A label is a tiling's or an observable's name, which holds nothing that needs escaping.
        let lines: Vec<String> = if self.mermaid {
            let nodes =
                numbered().map(|(i, step)| format!("  s{i}[\"{}: {}\"]:::{}", step.stage, step.label, state(step)));
            let styles = ["  classDef cached fill:#cdebdd".into(), "  classDef planned fill:#ffe2b8".into()];
            ["flowchart LR".into()]
                .into_iter()
                .chain(nodes)
                .chain(edges.map(|(from, to)| format!("  s{from} --> s{to}")))
                .chain(styles)
                .collect()
        } else if self.dot {
            let colour = |step: &Step| if step.is_cached() { "#cdebdd" } else { "#ffe2b8" };
            let nodes = numbered().map(|(i, step)| {
                format!(
                    "  s{i} [label=\"{}\\n{}, {}\", fillcolor=\"{}\"];",
                    step.stage,
                    step.label,
                    state(step),
                    colour(step)
                )
            });
            let head = ["digraph qcpipe {".into(), "  rankdir=LR; node [shape=box, style=filled];".into()];
            head.into_iter()
                .chain(nodes)
                .chain(edges.map(|(from, to)| format!("  s{from} -> s{to};")))
                .chain(["}".into()])
                .collect()
        } else {
            let row = |(i, step): (usize, &Step)| {
                let after = parents(step).iter().map(|parent| format!("#{parent}")).collect::<Vec<_>>().join(" ");
                vec![
                    i.to_string(),
                    step.stage.clone(),
                    step.label.clone(),
                    state(step).into(),
                    step.key.as_str()[..12].into(),
                    after,
                ]
            };
            let head = ["#", "stage", "for", "state", "key", "after"].map(String::from).to_vec();
            aligned(&[head].into_iter().chain(numbered().map(row)).collect::<Vec<_>>())
        };
        print(lines)
    }
}
