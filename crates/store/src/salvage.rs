//! This module finds the sound entries in a damaged pack.
//!
//! It trusts nothing of the pack's own structure. Each page is a zstd frame, which starts with a mark, and each entry
//! in a page has its own checksum.

use super::Entry;
use super::entry::Opened;
use std::io::Read;

const ZSTD_MARK: &[u8; 4] = &[0x28, 0xb5, 0x2f, 0xfd];
const PARQUET_MARK: &[u8; 4] = b"PAR1";
/// No page is this large, so a frame that seems to be is cut off.
const MOST_BYTES: u64 = 64 << 20;

fn places<'a>(bytes: &'a [u8], mark: &'a [u8; 4]) -> impl Iterator<Item = usize> + 'a {
    bytes.windows(mark.len()).enumerate().filter(move |(_, window)| window == mark).map(|(place, _)| place)
}

/// Decompresses as much as it can of the frame at the start of `bytes`.
fn page(bytes: &[u8]) -> Vec<u8> {
    let mut page = Vec::new();
    let decoder = zstd::Decoder::with_buffer(bytes);
    drop(decoder.and_then(|decoder| decoder.single_frame().take(MOST_BYTES).read_to_end(&mut page)));
    page
}

/// Opens the entry that starts here, if one does. Its length stands before it.
fn entry_at(page: &[u8], start: usize) -> Option<Entry> {
    let length = u32::from_le_bytes(*page[..start].last_chunk()?) as usize;
    let file = page[start..].get(..length).filter(|file| file.ends_with(PARQUET_MARK))?;
    if let Opened::Sound(entry) = Entry::open(file.to_vec().into()) { Some(*entry) } else { None }
}

pub fn sound_entries(pack: &[u8]) -> Vec<Entry> {
    let mut entries = Vec::new();
    for page in places(pack, ZSTD_MARK).map(|start| page(&pack[start..])) {
        entries.extend(places(&page, PARQUET_MARK).filter_map(|start| entry_at(&page, start)));
    }
    entries
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{EntryName, Recipe, packs};
    use qcpipe_base::Table;

    #[test]
    fn a_flipped_bit_costs_at_most_the_entry_that_it_hits() {
        let mut rng = fastrand::Rng::with_seed(8);
        let mut entry = |number: usize| {
            let table = Table::default().float("x", (0..[3, 400][number % 2]).map(|_| rng.f64()));
            Entry::new(EntryName::recorded(&format!("a/{number}")), Recipe::default(), &table).unwrap()
        };
        let entries: Vec<Entry> = (0..12).map(&mut entry).collect();
        let pack = packs::pack(EntryName::recorded("packs/p"), &entries).unwrap().bytes;
        let kept = |bytes: &[u8]| {
            let found = sound_entries(bytes);
            assert!(found.iter().all(|own| entries.iter().any(|entry| entry.bytes == own.bytes)));
            found.len()
        };
        assert_eq!(kept(&pack), 12);
        let flipped = |place: usize| {
            let mut bytes = pack.to_vec();
            bytes[place] ^= 1 << (place % 8);
            kept(&bytes)
        };
        assert_eq!((0..pack.len()).step_by(37).map(flipped).min(), Some(11));
        assert!((5..=6).contains(&kept(&pack[..pack.len() / 2])));
    }
}
