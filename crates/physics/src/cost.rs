//! Holds the constants of every estimate of time, memory and disk. They are fitted to runs.
//!
//! Those of moments, bases and meshes also decide which comparison runs a set gets and where a budget ends. A change of
//! one is a new version of the stage `numerics`.

/// A nominal core does this many operations a second in double-precision recurrences, and in dense algebra.
pub const RECURRENCE_RATE: f64 = 3e10;
pub const DENSE_RATE: f64 = 4e10;
/// A matrix product in single precision runs this many times as fast as the recurrence.
pub const SINGLE_GEMM_GAIN: f64 = 3.0;

/// μ_n and μ_pq run this much faster than nominal, and in single precision than in double. These enter forecasts alone,
/// so that faster kernels do not move comparison runs and levels away from their stored moments.
pub const GAIN_OF_MOMENTS: [f64; 2] = [1.0, 1.3];
pub const GAIN_OF_SINGLE: [f64; 2] = [2.0, 1.5];

/// The eigenvalues of a matrix take these seconds times the powers 0 to 3 of its size, and its vectors as many again.
pub const SECONDS_TO_DIAGONALISE: [f64; 4] = [3e-7, 0.0, 7e-8, 6e-10];

/// A new shard aims at this much work, a nominal second, unless it would outgrow these many bytes.
pub const SHARD_FLOPS: f64 = 3e10;
pub const SHARD_BYTES: f64 = 2e6;

/// A run that writes more says so first.
pub const ANNOUNCED_BYTES: f64 = 1e9;

/// A stage that has no estimate of its own is taken to cost this much.
pub const STAGE_SECONDS: f64 = 0.005;
pub const STAGE_DISK: f64 = 1e4;
pub const PICTURE_SECONDS: f64 = 0.1;
/// A cell or a peak takes this long to draw and this much memory, and a cell this long to outline.
pub const SECONDS_PER_SHAPE: f64 = 5e-5;
pub const MEMORY_PER_SHAPE: f64 = 2000.0;
pub const SECONDS_PER_OUTLINE: f64 = 1e-5;
/// A search for peaks takes this long and this much memory for each wave that it visits.
pub const SECONDS_PER_WAVE: f64 = 1.5e-6;
pub const MEMORY_PER_WAVE: f64 = 40.0;
/// A result and its uncertainty take this long for each byte of moments and for each row.
pub const SECONDS_PER_READ_BYTE: f64 = 1e-7;
pub const SECONDS_PER_ROW: f64 = 2e-6;
/// The program itself takes this much memory, and this much for each point of a sweep and each step of a run.
pub const MEMORY_OF_PROGRAM: f64 = 6e7;
pub const MEMORY_PER_SWEEP_POINT: f64 = 2e3;
pub const MEMORY_PER_STEP: f64 = 1.2e3;
/// A section of the pipeline takes this much for each value that a sweep gives it.
pub const MEMORY_PER_SECTION: f64 = 4e3;
/// The packs that are being written and read take this many bytes for each sweep point, and at most the second number.
pub const PACKED_PER_SWEEP_POINT: f64 = 5e4;
pub const MEMORY_OF_PACKS: f64 = 5e7;
/// A paused recurrence holds this many bytes for each state, over all levels and their comparison runs.
pub const MEMORY_PER_PAUSED_STATE: f64 = 50.0;
pub const PICTURE_DISK: f64 = 3e5;
/// The search for a zone takes these seconds divided by ε, since it covers the zone's area.
pub const ZONE_SEARCH_SECONDS: f64 = 3e-5;
pub const SECONDS_PER_SWEEP_POINT: f64 = 1e-3;
pub const DISK_PER_ROW: f64 = 16.0;
/// A row takes this many bytes while a result is built and encoded.
pub const MEMORY_PER_ROW: f64 = 200.0;
pub const MEMORY_PER_MESH_POINT: f64 = 600.0;
pub const SECONDS_PER_MESH_POINT: f64 = 1e-6;
/// A byte of moments takes this long to encode, hash and write.
pub const SECONDS_PER_MOMENT_BYTE: f64 = 1e-8;
/// Beside time, `accuracy.budget` allows a set of moments this much disk and memory.
pub const DISK_PER_BUDGET_SECOND: f64 = 4e6;
pub const MEMORY_OF_ANY_BUDGET: f64 = 1e9;
pub const MEMORY_PER_BUDGET_SECOND: f64 = 5e6;
/// A result that is split by cell takes this long to evaluate and list, for each cell and order.
pub const SECONDS_PER_CELL_MOMENT: f64 = 1.5e-5;
/// The table of a shard of one batch of points takes this many bytes for each order.
pub const MEMORY_PER_ORDER: f64 = 2000.0;
/// A marker applies two series a step at a time, where μ_n gains two orders a step.
pub const MARKER_ORDERS_PER_TERM: usize = 4;

/// A sparse M_z has about this many entries for each function that has the hop.
pub const ELEMENTS_PER_HOP: f64 = 1.2;
/// It takes this long to find a site of a patch, or to refine a cell once.
pub const SECONDS_PER_FUNCTION: f64 = 2e-6;
/// A cell of a three-dimensional window takes this long to build, and this much more memory than another function.
pub const SECONDS_PER_POLYHEDRON: f64 = 1.5e-4;
pub const MEMORY_PER_POLYHEDRON: f64 = 1000.0;
/// A shallow icosahedral cell, for which those two costs hold, has this many convex parts on average.
pub const USUAL_PARTS: f64 = 1.6;
/// The count of polyhedra grows like the cube of the depth, of which depths 0, 1 and 2 have these shares.
pub const EARLY_POLYHEDRA: [f64; 3] = [0.0, 0.12, 0.55];
/// Each function and each matrix entry take this many bytes while a sparse basis is built.
pub const MEMORY_PER_FUNCTION: f64 = 1000.0;
pub const MEMORY_PER_ELEMENT: f64 = 100.0;
/// An entry of M_z takes these bytes in a file, and in an operator for each tile.
pub const DISK_PER_ELEMENT: f64 = 8.0;

pub const OPERATOR_PER_ELEMENT: f64 = 24.0;
pub const TILE_AREA: f64 = 9.0;

/// The fringe of weak modes has this width, fitted with room to spare to the counts at τ = 10⁻¹⁴.
pub const WEAK_MODE_FRINGE: f64 = 6.5;
/// The structure factors on all differences of the channels cost these bytes and seconds for each channel and hop.
pub const FACTOR_MEMORY: f64 = 3200.0;
pub const FACTOR_SECONDS: f64 = 1.6e-5;
/// An eigenproblem takes this many operations times the cube of its size.
pub const EIGENPROBLEM_FLOPS: f64 = 30.0;

/// A dense basis of more functions takes tens of gigabytes and hours.
pub const LARGEST_DENSE: f64 = 8000.0;

/// Channels are built in blocks from this many functions on, unless that takes these many seconds longer, which their
/// quicker moments win back. The choice is in the keys of stored moments, so the constants of its time must stay.
pub const LEAST_IN_BLOCKS: f64 = 250.0;
pub const WON_BACK_BY_BLOCKS: f64 = 1.0;
/// The fringe of the modes above σ is as wide as the first number and the second times ln(1/σ).
pub const FRINGE: [f64; 2] = [2.2, 0.21];
/// The cross approximation tries this many pivots, and this many more for each that it takes.
pub const PIVOTS_TRIED: [f64; 2] = [600.0, 1.2];
/// Singular vectors take as long as this many operations times the cube of their number.
pub const SINGULAR_VALUE_FLOPS: f64 = 45.0;
pub const BLOCK_RATE: f64 = 3.6e10;
pub const SECONDS_PER_COSINE: f64 = 1.7e-9;
pub const SECONDS_PER_STORED_ENTRY: f64 = 6e-8;
pub const SECONDS_PER_PIECE: f64 = 3e-3;

/// The orbits of the channels take this many bytes for each.
pub const MEMORY_PER_CHANNEL: f64 = 300.0;
/// A table is held this many times over while it is stored or read.
pub const TABLE_COPIES: f64 = 4.0;
/// The blocks of a weight take this many operations for a real vector, times the square of the size.
pub const FLOPS_OF_A_WEIGHT: f64 = 8.0;
/// A weight takes about this many times as many nodes as a hop over the same window.
pub const NODES_OF_A_WEIGHT: f64 = 3.0;
/// A core reads this many bytes of blocks a second, which bounds a product with few vectors.
pub const BANDWIDTH: f64 = 8e9;

/// A transform of a hopping falls about like exp(−q·dz), so it ends near this many inverse gaps. The estimate that this
/// and the next two give is in a basis table's metadata, so a change of one changes the keys of stored moments.
pub const TRANSFORM_REACH: f64 = 27.0;
/// This share of a channel's partners within that reach lie within the shells too.
pub const PARTNERS_IN_SHELLS: f64 = 0.7;
/// The work on a moiré channel beside its links is that of this many links.
pub const LINKS_PER_CHANNEL: f64 = 14.0;

pub const SECONDS_FOR_PERIODS: f64 = 1e-3;
/// A sample takes this long to draw for each site, and its tables this long for each entry. It takes these bytes too.
pub const SECONDS_PER_SAMPLED: [f64; 2] = [3e-7, 3e-8];
pub const MEMORY_PER_SAMPLED: [f64; 2] = [100.0, 20.0];
/// In single precision, a step of its 16 vectors takes this long for each row, each real entry and each complex one.
pub const SECONDS_PER_SAMPLE_STEP: [f64; 3] = [4e-9, 1e-9, 1.6e-9];

/// A moment of one site takes this long to turn into a density at all energies, with its uncertainty.
pub const SECONDS_PER_SITE_MOMENT: f64 = 3e-7;
/// Those moments are held this many times over, by the groups, the comparison run and the alterations.
pub const COPIES_OF_SINGLE_SITES: f64 = 12.0;

/// Formats a number of bytes with an SI prefix.
pub fn size(bytes: f64) -> String {
    bytesize::ByteSize(bytes as u64).display().si().to_string()
}

/// A search for states takes this long in each round, for each row and each pair of vectors of its block.
pub const SECONDS_PER_BLOCK_PRODUCT: f64 = 2e-9;
/// A whole search for the states in a gap takes about this long for each amplitude of its block.
pub const SECONDS_PER_FILTERED_AMPLITUDE: f64 = 8e-6;
/// Each amplitude of an eigenvector is held about five times while it is found.
pub const MEMORY_PER_AMPLITUDE: f64 = 80.0;
/// An element of a finite graph's matrix is held in the matrix, in its table and on its way to the cache.
pub const MEMORY_PER_GRAPH_ELEMENT: f64 = 200.0;
pub const SECONDS_PER_GRAPH_ELEMENT: f64 = 5e-7;

/// Estimates the seconds that all eigenvectors of a matrix take.
pub fn seconds_to_diagonalise(rows: f64, is_complex: bool) -> f64 {
    SECONDS_TO_DIAGONALISE[3] * rows.powi(3) * if is_complex { 1.0 } else { 0.3 }
}

/// One link of a mean field's operator takes this long, for one point and one step of the recurrence.
pub const SECONDS_PER_MEAN_FIELD_LINK: f64 = 6e-10;
