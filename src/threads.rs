//! A pool of threads for one piece of work.

use qcpipe_base::{Error, Result};

/// Starts this many threads, or one for each core if `jobs` is zero.
pub fn pool(jobs: usize) -> Result<rayon::ThreadPool> {
    let threads = rayon::ThreadPoolBuilder::new().num_threads(jobs).stack_size(16 << 20).build();
    threads.map_err(|cause| Error::failure(format!("cannot start threads: {cause}")).hint("pass a smaller --jobs"))
}

/// Runs `work` on threads of its own.
pub fn on_threads<T: Send>(jobs: usize, work: impl FnOnce() -> Result<T> + Send) -> Result<T> {
    pool(jobs)?.install(work)
}
