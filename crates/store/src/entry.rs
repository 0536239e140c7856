//! An entry is one stored table. Its footer holds all that is known about it, so there is no second file to fall out of
//! step, and ends with a checksum of every other byte of the file.

use super::key::{Recipe, content_hash};
use super::{ContentHash, EntryName, codec};
use arrow_array::RecordBatch;
use bytes::Bytes;
use qcpipe_base::{Error, Fields, Result, Table};
use serde::{Deserialize, Serialize};

/// This numbers the file layout. The checksum's form never changes, so any version can tell damage from another layout.
pub const FORMAT: u32 = 1;

const FORMAT_KEY: &str = "qcpipe.format";
const RECORD_KEY: &str = "qcpipe.record";
const CHECKSUM_KEY: &str = "qcpipe.checksum";
pub(super) const SEAL: &str = "qcpipe-blake3:";
const CHECKSUM_LENGTH: usize = 64;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Record {
    pub name: EntryName,
    pub content: ContentHash,
    pub written_by: String,
    #[serde(flatten)]
    pub recipe: Recipe,
}

#[derive(Debug, Clone)]
pub struct Entry {
    pub record: Record,
    /// Holds the table's own metadata, without the keys that the cache adds to the footer.
    pub meta: Fields,
    pub bytes: Bytes,
}

pub(super) enum Opened {
    Sound(Box<Entry>),
    Damaged(&'static str),
    Newer(u32),
}

/// Returns where the checksum lies in the file, and what it should be.
fn checksum(bytes: &[u8]) -> Option<(std::ops::Range<usize>, String)> {
    let start = bytes.windows(SEAL.len()).rposition(|window| window == SEAL.as_bytes())? + SEAL.len();
    let hash = blake3::Hasher::new().update(&bytes[..start]).update(bytes.get(start + CHECKSUM_LENGTH..)?).finalize();
    Some((start..start + CHECKSUM_LENGTH, hash.to_hex().to_string()))
}

impl Entry {
    pub fn new(name: EntryName, recipe: Recipe, table: &Table) -> Result<Self> {
        let written_by = concat!("qcpipe ", env!("CARGO_PKG_VERSION")).into();
        Self::sealed(Record { name, content: content_hash(table), written_by, recipe }, table)
    }

    fn sealed(record: Record, table: &Table) -> Result<Self> {
        let failed = |cause: &dyn std::fmt::Display| Error::failure(format!("cannot encode {}: {cause}", record.name));
        let mut footer: Vec<(String, String)> = table.meta.clone().into_iter().collect();
        footer.push((FORMAT_KEY.into(), FORMAT.to_string()));
        footer.push((RECORD_KEY.into(), serde_json::to_string(&record).map_err(|cause| failed(&cause))?));
        footer.push((CHECKSUM_KEY.into(), SEAL.to_owned() + &"0".repeat(CHECKSUM_LENGTH)));
        let mut bytes = codec::encode(table, footer).map_err(|cause| failed(&cause))?;
        let (place, hash) = checksum(&bytes).ok_or_else(|| failed(&"its footer lacks the checksum"))?;
        bytes[place].copy_from_slice(hash.as_bytes());
        Ok(Self { record, meta: table.meta.clone(), bytes: bytes.into() })
    }

    /// Says whether every reader opens the entry's file.
    pub fn is_portable(&self) -> bool {
        codec::is_portable(&self.bytes).unwrap_or(false)
    }

    /// Returns the entry in a file that every reader opens. Its values, and so all keys, stay the same.
    pub fn portable(self) -> Result<Self> {
        if self.is_portable() { Ok(self) } else { Self::sealed(self.record.clone(), &self.table()?) }
    }

    pub(super) fn open(bytes: Bytes) -> Opened {
        let Some((place, hash)) = checksum(&bytes) else {
            return Opened::Damaged(if bytes.is_empty() { "it is empty" } else { "it is truncated" });
        };
        if bytes[place] != *hash.as_bytes() {
            return Opened::Damaged("its checksum is wrong");
        }
        let mut meta = codec::footer(&bytes).unwrap_or_default();
        meta.remove(CHECKSUM_KEY);
        let format = meta.remove(FORMAT_KEY).and_then(|text| text.parse().ok());
        match (format, meta.remove(RECORD_KEY).and_then(|text| serde_json::from_str(&text).ok())) {
            (Some(format), _) if format > FORMAT => Opened::Newer(format),
            (Some(FORMAT), Some(record)) => Opened::Sound(Box::new(Self { record, meta, bytes })),
            _ => Opened::Damaged("its footer cannot be read"),
        }
    }

    pub fn table(&self) -> Result<Table> {
        self.decode(None)
    }

    pub fn columns(&self, names: &[&str]) -> Result<Table> {
        self.decode(Some(names))
    }

    fn decode(&self, names: Option<&[&str]>) -> Result<Table> {
        let table = codec::decode(&self.bytes, names).map_err(|cause| self.undecodable(cause))?;
        Ok(Table { meta: self.meta.clone(), ..table })
    }

    /// Decodes the table and its metadata into an Arrow batch.
    pub fn batch(&self) -> Result<RecordBatch> {
        let mut batch = codec::batch(&self.bytes, None).map_err(|cause| self.undecodable(cause))?;
        batch.schema_metadata_mut().extend(self.meta.clone());
        Ok(batch)
    }

    /// Returns the first value of a column of integers, and the number of rows.
    pub fn start_of(&self, column: &str) -> Result<(i64, usize)> {
        codec::start_of(&self.bytes, column).map_err(|cause| self.undecodable(cause))
    }

    fn undecodable(&self, cause: impl std::fmt::Display) -> Error {
        Error::failure(format!("cannot decode {}: {cause}", self.record.name))
    }

    /// Returns a table with the metadata and no columns, which needs no decoding.
    pub fn head(&self) -> Table {
        Table { meta: self.meta.clone(), ..Table::default() }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use qcpipe_base::table::Column;

    fn sample() -> Table {
        Table::default()
            .float("x", [1.5, -0.0])
            .nullable("maybe", [None, Some(2.0)])
            .int("n", [3, -4])
            .text("text", ["a", SEAL])
            .with("flag", Column::Bool(vec![true, false]))
            .with("raw", Column::Bytes(vec![vec![], vec![7]]))
            .with("singles", Column::Singles([vec![1.0], vec![]].into_iter().collect()))
            .with("floats", Column::Floats([vec![], vec![2.0, 3.0]].into_iter().collect()))
            .with("ints", Column::Ints([vec![1], vec![2]].into_iter().collect()))
            .with_meta("note", SEAL)
    }

    #[test]
    fn every_column_type_survives_even_with_no_rows() {
        let mut empty = sample();
        empty.columns.iter_mut().for_each(|(_, column)| *column = column.take([]));
        for table in [sample(), empty] {
            let written = Entry::new(EntryName::recorded("a/b"), Recipe::default(), &table).unwrap();
            let Opened::Sound(entry) = Entry::open(written.bytes) else { panic!("a fresh entry must open") };
            assert_eq!(entry.table().unwrap(), table);
            assert!(entry.is_portable());
        }
    }

    #[test]
    fn any_flipped_bit_or_lost_tail_is_damage() {
        let bytes = Entry::new(EntryName::recorded("a/b"), Recipe::default(), &sample()).unwrap().bytes;
        for place in 0..bytes.len() {
            let mut flipped = bytes.to_vec();
            flipped[place] ^= 1 << (place % 8);
            assert!(matches!(Entry::open(flipped.into()), Opened::Damaged(_)), "bit in byte {place}");
            assert!(matches!(Entry::open(bytes.slice(..place)), Opened::Damaged(_)), "cut at {place}");
        }
    }
}
