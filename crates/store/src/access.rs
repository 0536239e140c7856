//! Files in a cache take the permissions and the group of its root, whatever the umask, so a group can share it.

use qcpipe_base::Error;
use std::fs::{self, Metadata};
use std::io::{self, ErrorKind};
use std::path::Path;

/// Holds the permissions of a cache's root. The default, for files outside a cache, leaves them to the umask.
#[derive(Default)]
#[cfg_attr(not(unix), allow(dead_code))]
pub struct Access(Option<Metadata>);

impl Access {
    pub fn of(root: &Path) -> Self {
        Self(fs::create_dir_all(root).and_then(|()| fs::metadata(root)).ok())
    }

    /// Creates a folder and any missing ones above it, with the permissions of the cache's root.
    pub fn create(&self, folder: &Path) -> io::Result<()> {
        if folder.as_os_str().is_empty() || folder.is_dir() {
            return Ok(());
        }
        folder.parent().map_or(Ok(()), |parent| self.create(parent))?;
        match fs::create_dir(folder) {
            Err(_) if folder.is_dir() => Ok(()),
            created => created.map(|()| self.grant(folder, true)),
        }
    }

    /// Gives a path the root's group and permissions. Some file systems have none, so a refusal is no error.
    #[cfg(unix)]
    pub fn grant(&self, path: &Path, is_folder: bool) {
        use std::os::unix::fs::{MetadataExt, PermissionsExt, chown};
        let Some(root) = &self.0 else { return };
        // A file is replaced and never edited, so other users need not write to it even where the root lets them.
        let mode = if is_folder { root.mode() & 0o3777 | 0o700 } else { root.mode() & 0o664 | 0o600 };
        drop(chown(path, None, Some(root.gid())));
        drop(fs::set_permissions(path, fs::Permissions::from_mode(mode)));
    }

    #[cfg(not(unix))]
    pub fn grant(&self, _: &Path, _: bool) {}
}

/// Builds an error that names what blocks `path`: the deepest file or folder that is visible on the way to `needed`.
pub fn blocked(action: &str, path: &Path, needed: &Path, cause: &io::Error) -> Error {
    use ErrorKind::{AlreadyExists, NotADirectory, PermissionDenied};
    let mut error = Error::io(action, path, cause);
    let is_blocked = matches!(cause.kind(), PermissionDenied | NotADirectory | AlreadyExists);
    let culprit = needed.ancestors().find(|own| own.symlink_metadata().is_ok());
    let Some(culprit) = culprit.filter(|_| is_blocked) else { return error };
    if culprit != path {
        error.message = format!("cannot {action} {}, because of {}: {cause}", path.display(), culprit.display());
    }
    if cause.kind() != PermissionDenied {
        return error.hint("that must be a folder, or a link to one");
    }
    error.hint("its owner can share it with `chmod -R g+rwX`; or name another folder with --cache or --out")
}
