//! Evaluates the formulas of a model on each site and bond of a file, and checks there that it is Hermitian.

use super::{Answers, Assembly, Outline};
use crate::model::coupling::{Formulas, refuse_non_finite};
use crate::model::listed::{Listed, ListedHop};
use crate::model::sectors::groups;
use crate::model::{Block, blocks};
use qcpipe_base::{Error, Result};
use qcpipe_expr::draw::scrambled;
use qcpipe_expr::{Expr, Luck, Property, Question};
use qcpipe_geometry::graph::{Bond, Columns, OfFile};
use qcpipe_geometry::{Graph, LENGTH_TOLERANCE, Vector};
use std::collections::BTreeSet;

fn agree(a: &Block, b: &Block) -> bool {
    a.distance(b) <= 1e-9 * a.norm().max(b.norm()) + 1e-14
}

impl Listed<'_> {
    fn matrices(&self) -> impl Iterator<Item = (&str, &Formulas)> {
        self.onsite.iter().map(|own| ("model.onsite", own)).chain(self.hops.iter().map(|hop| (&*hop.key, &hop.matrix)))
    }

    pub(super) fn outline(&self, graph: &Graph) -> Result<Outline> {
        let size = self.matrices().next().map(|(_, own)| own.len()).ok_or_else(blocks::without_terms)?;
        if let Some((key, _)) =
            self.matrices().find(|(_, own)| own.len() != size || own.iter().any(|row| row.len() != size))
        {
            return Err(Error::at(key, format!("the matrix must be {size} × {size}, a row and a column per orbital")));
        }
        let (zero, lengths) = (Expr::number(0.0), self.lengths(graph)?);
        let entries = |own: &Formulas| own.iter().flatten().filter(|entry| **entry != zero).count() as f64;
        let per_bond = self.hops.iter().map(|hop| entries(&hop.matrix)).fold(0.0, f64::max);
        let bare = graph.bonds.iter().filter(|bond| self.hop_of(bond, &lengths).is_none());
        let bare: Vec<f64> = bare.map(|bond| bond.step.length()).collect();
        let warning = bare
            .first()
            .map(|length| format!("{} of the bonds get no matrix, such as one of length {length:.4}", bare.len()));
        Ok(Outline {
            orbitals: size,
            sectors: groups(size, |i, j| self.matrices().any(|(_, own)| own[i][j] != zero)),
            positions: blocks::positions(self.positions, size, graph.dimension)?,
            entries_per_site: self.onsite.as_ref().map_or(0.0, entries)
                + 2.0 * per_bond * graph.bonds.len() as f64 / graph.sites() as f64,
            is_complex: self.matrices().flat_map(|(_, own)| own.iter().flatten()).any(Expr::is_complex),
            warnings: warning.into_iter().collect(),
        })
    }

    /// Returns the length of bond that each hop is for.
    fn lengths(&self, graph: &Graph) -> Result<Vec<Option<f64>>> {
        let given: Vec<Option<f64>> = self.hops.iter().map(|hop| hop.length).collect();
        if !self.is_by_length && given.iter().all(Option::is_none) && given.len() <= 1 {
            return Ok(given);
        }
        let mut found: Vec<f64> = graph.bonds.iter().map(|bond| bond.step.length()).collect();
        found.sort_unstable_by(|a, b| b.total_cmp(a));
        found.dedup_by(|next, longest| *longest - *next <= LENGTH_TOLERANCE * *longest);
        let known = format!("{:.4?}{}", &found[..found.len().min(12)], if found.len() > 12 { " and more" } else { "" });
        if self.is_by_length && found.len() != given.len() {
            return Err(Error::at(
                "model.hopping",
                format!("it has {} values, but the bonds have the lengths {known}", given.len()),
            )
            .hint("give one number, a formula in r, or one value per length, longest first"));
        }
        if self.is_by_length {
            return Ok(found.into_iter().map(Some).collect());
        }
        for (place, hop) in self.hops.iter().enumerate() {
            let is_near = |other: f64| hop.length.is_none_or(|own| (own - other).abs() <= LENGTH_TOLERANCE * own);
            if given[..place].contains(&hop.length) {
                return Err(
                    Error::at(&hop.key, "an earlier term is for the same bonds").hint("add the two matrices up")
                );
            }
            if let Some(length) = hop.length.filter(|_| !graph.bonds.iter().any(|bond| is_near(bond.step.length()))) {
                return Err(Error::at(&hop.key, format!("no bond has the length {length}"))
                    .hint(format!("their lengths are {known}")));
            }
        }
        Ok(given)
    }

    /// Finds the hop whose length is nearest to a bond's, or else the one for every bond.
    fn hop_of(&self, bond: &Bond, lengths: &[Option<f64>]) -> Option<&ListedHop> {
        let miss = |place: usize| lengths[place].map_or(LENGTH_TOLERANCE, |own| (bond.step.length() / own - 1.0).abs());
        let nearest = (0..lengths.len()).min_by(|&a, &b| miss(a).total_cmp(&miss(b)))?;
        (miss(nearest) <= LENGTH_TOLERANCE * (1.0 + 1e-9)).then(|| &self.hops[nearest])
    }

    /// Adds every site with its further level, and every bond.
    pub(super) fn add(&self, assembly: &mut Assembly<'_>, file: &OfFile, levels: &[f64], seed: u32) -> Result<()> {
        let (graph, size, listing) = (assembly.graph, assembly.orbitals, &file.listing);
        let answers = Answers::new(graph, self.matrices().flat_map(|(_, own)| own.iter().flatten()), seed)?;
        let (lengths, mut variables): (_, Vec<f64>) =
            (self.lengths(graph)?, self.parameters.values().copied().collect());
        let row = |site: u32| file.rows[site as usize] as usize;
        let cells = |columns: &Columns, row: usize, variables: &mut Vec<f64>| {
            variables.extend(columns.variables().map(|(_, own)| own[row]))
        };
        let evaluated = |formulas: &Formulas, variables: &[f64], ends: [u32; 2], source: Option<u32>| {
            let of_bond = scrambled(seed.into())
                ^ scrambled((row(ends[0].min(ends[1])) as u64) << 32 | row(ends[0].max(ends[1])) as u64);
            let answer = |question: Question| match question.property {
                Property::Draw(draw) if draw.is_of_bond => draw.with(Luck::Key(of_bond)),
                _ => answers.of(question, ends),
            };
            let block = Block::new(size, |i, j| formulas[i][j].evaluate_complex(variables, answer));
            refuse_non_finite(&block, "").map(|()| block).map_err(|error| {
                let of_sites = ends.iter().flat_map(|&end| listing.sites.lacking(row(end)));
                let of_bond = listing.bonds.iter().zip(source).flat_map(|(own, row)| own.lacking(row as usize));
                let lacking: BTreeSet<&str> = of_sites.chain(of_bond).map(String::as_str).collect();
                match Vec::from_iter(lacking).join(", ") {
                    names if names.is_empty() => error,
                    names => error.hint(format!("these columns hold no real number there: {names}")),
                }
            })
        };
        let placed = |error: Error, key: &str, place: String| {
            Error { message: format!("{} {place}", error.message), ..error }.or_at(key)
        };

        let nothing = vec![vec![Expr::number(0.0); size]; size];
        for (site, &level) in (0..).zip(levels) {
            variables.truncate(self.parameters.len());
            cells(&listing.sites, row(site), &mut variables);
            let block =
                evaluated(self.onsite.as_ref().unwrap_or(&nothing), &variables, [site; 2], None).and_then(|block| {
                    let hint = "entry (j, i) must be the complex conjugate of entry (i, j)";
                    if agree(&block, &block.adjoint()) {
                        Ok(block)
                    } else {
                        Err(Error::input("the matrix is not Hermitian").hint(hint))
                    }
                });
            let block = block.map_err(|error| {
                placed(error, "model.onsite", format!("on the site of {}", listing.sites.row(row(site))))
            })?;
            assembly.add_site(site as usize, &block, |_| level);
        }
        for bond in &graph.bonds {
            let Some(hop) = self.hop_of(bond, &lengths) else { continue };
            let mut along = |ends: [u32; 2], z: Vector, source: u32| {
                variables.truncate(self.parameters.len());
                variables.extend([z.x, z.y, z.length(), z.y.atan2(z.x), z.z]);
                listing.bonds.iter().for_each(|own| cells(own, source as usize, &mut variables));
                ends.iter().for_each(|&end| cells(&listing.sites, row(end), &mut variables));
                evaluated(&hop.matrix, &variables, ends, Some(source))
            };
            let reverse = file.reverses.get(&bond.source).copied();
            let block = along([bond.from, bond.to], bond.step, bond.source).and_then(|forward| {
                let mut backward = || along([bond.to, bond.from], -bond.step, reverse.unwrap_or(bond.source));
                if (hop.is_directed && reverse.is_none()) || agree(&forward, &backward()?.adjoint()) {
                    return Ok(forward);
                }
                if let Some((bonds, reverse)) = listing.bonds.as_ref().zip(reverse) {
                    let hint = format!("its reverse, {}, must give the adjoint; or list it once", bonds.row(reverse as usize));
                    return Err(Error::input("H is not Hermitian").hint(hint));
                }
                Err(Error::input("H is not Hermitian").hint(
                    "a hop must turn into its adjoint when its two ends change places, as v*v2 does and v does not; for \
                     a matrix that holds only from `from` to `to`, take a `blocks` model and give the hop directed = true",
                ))
            });
            let place = || {
                let [from, to] = [bond.from, bond.to].map(|end| listing.sites.row(row(end)));
                let listed = listing
                    .bonds
                    .as_ref()
                    .map(|own| format!(" of {}", own.row(bond.source as usize)))
                    .unwrap_or_default();
                format!("on the bond{listed}, between the sites of {from} and {to}")
            };
            assembly.add_bond(bond, &block.map_err(|error| placed(error, &hop.key, place()))?);
        }
        Ok(())
    }
}
