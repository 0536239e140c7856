//! Finds how much memory this process may use.

use qcpipe_base::{Error, Result};
use qcpipe_physics::cost::size;
use std::path::Path;
use std::sync::LazyLock;

pub const VARIABLE: &str = "QCPIPE_MEMORY";

/// Returns the limit in bytes: `QCPIPE_MEMORY`, or else the least of the machine's memory, its cgroups' limits and
/// what `ulimit` leaves.
pub fn available() -> Result<f64> {
    static DETECTED: LazyLock<f64> = LazyLock::new(|| {
        let mut system = sysinfo::System::new();
        system.refresh_memory();
        // Only Linux has these files, and only Linux enforces such limits.
        let own = |file: &str| std::fs::read_to_string(Path::new("/proc/self").join(file)).unwrap_or_default();
        let group = group_limit(&own("cgroup"), Path::new("/sys/fs/cgroup"));
        let limits = [Some(system.total_memory()), group, process_limit(&own("limits"), &own("status"))];
        limits.into_iter().flatten().filter(|&bytes| bytes > 0).min().map_or(f64::INFINITY, |bytes| bytes as f64)
    });
    let Ok(text) = std::env::var(VARIABLE) else { return Ok(*DETECTED) };
    let invalid = |_| Error::input(format!("{VARIABLE} is `{text}`, which is not a size")).hint("write it like 12GB");
    text.parse::<bytesize::ByteSize>().map(|size| size.as_u64() as f64).map_err(invalid)
}

/// Refuses `what` if it needs more bytes than this process may use, and blames the key.
pub fn check(key: &str, what: &str, bytes: f64) -> Result<()> {
    let limit = available()?;
    if bytes <= limit {
        return Ok(());
    }
    let (needed, limit) = (size(bytes), size(limit));
    Err(Error::at(key, format!("{what} would need about {needed} of memory, and this process may use {limit}")))
}

/// Returns the bytes that `ulimit -v` and `ulimit -d` leave, beside what the process has mapped already.
fn process_limit(limits: &str, status: &str) -> Option<u64> {
    let number = |text: &str, name: &str| text.split_once(name)?.1.split_whitespace().next()?.parse::<u64>().ok();
    let left = |(limit, used)| Some(number(limits, limit)?.saturating_sub(1024 * number(status, used)?).max(1));
    [("Max address space", "VmSize:"), ("Max data size", "VmData:")].into_iter().filter_map(left).min()
}

/// Returns the lowest limit of the process's cgroups and their ancestors, where Slurm and systemd set it. sysinfo gives
/// up where the process's own group has no memory controller, or lies outside a container's view.
fn group_limit(membership: &str, mount: &Path) -> Option<u64> {
    let of_line = |line: &str| {
        let (controllers, group) = line.split_once(':')?.1.split_once(':')?;
        let (root, file) = match controllers {
            "" => (mount.to_owned(), "memory.max"),
            _ if controllers.split(',').any(|name| name == "memory") => (mount.join("memory"), "memory.limit_in_bytes"),
            _ => return None,
        };
        let limit = |group: &Path| std::fs::read_to_string(root.join(group).join(file)).ok()?.trim().parse().ok();
        Path::new(group.trim_start_matches('/')).ancestors().filter_map(limit).min()
    };
    membership.lines().filter_map(of_line).min()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_tightest_group_on_the_way_to_the_root_counts() {
        let mount = tempfile::tempdir().unwrap();
        for (file, limit) in [
            ("slurm/memory.max", "9000\n"),
            ("slurm/job/memory.max", "4000\n"),
            ("slurm/job/step/memory.max", "max\n"),
            ("other/memory.max", "10\n"),
            ("memory/memory.limit_in_bytes", "8000\n"),
            ("memory/job/memory.limit_in_bytes", "3000\n"),
        ] {
            let path = mount.path().join(file);
            std::fs::create_dir_all(path.parent().unwrap()).unwrap();
            std::fs::write(path, limit).unwrap();
        }
        let limit = |membership| group_limit(membership, mount.path());
        assert_eq!(limit("0::/slurm/job/step/task\n"), Some(4000));
        assert_eq!(limit("0::/\n5:cpu:/other\n4:cpuacct,memory:/job/step\n"), Some(3000));
        assert_eq!(limit("4:memory:/outside/the/container\n"), Some(8000));
        assert_eq!(limit("0::/\n"), None);
    }
}
