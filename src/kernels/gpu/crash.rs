//! Remembers that a driver crashed while it compiled our shaders, so that one crash does not kill every later encode.
//!
//! A process keeps a locked marker file in the cache folder for as long as it compiles. A marker that nobody has locked
//! was therefore left by a process that died.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};

use tempfile::NamedTempFile;

use super::{Adapter, cache};
use crate::warning::Warnings;

/// The markers that this process holds. It is `None` once the process is about to end, and then no more are made.
static HELD: Mutex<Option<Vec<PathBuf>>> = Mutex::new(Some(Vec::new()));

/// A marker file, which is removed when this is dropped.
pub struct CrashMarker(NamedTempFile);

impl CrashMarker {
    fn create(folder: &Path, prefix: &str) -> io::Result<Self> {
        fs::create_dir_all(folder)?;
        let mut held = HELD.lock().unwrap_or_else(PoisonError::into_inner);
        let held = held.as_mut().ok_or(io::ErrorKind::Interrupted)?;
        let mut file = tempfile::Builder::new().prefix(prefix).tempfile_in(folder)?;
        // An empty marker does not count, so no other process can mistake this one before it is locked.
        file.as_file().lock()?;
        file.write_all(b"polyview was compiling shaders\n")?;
        held.push(file.path().to_owned());
        Ok(Self(file))
    }
}

impl Drop for CrashMarker {
    fn drop(&mut self) {
        let mut held = HELD.lock().unwrap_or_else(PoisonError::into_inner);
        held.iter_mut().for_each(|held| held.retain(|path| path != self.0.path()));
    }
}

/// Removes the markers of this process, which is about to end for a reason other than a crash.
pub fn remove_crash_markers() {
    let held = HELD.lock().unwrap_or_else(PoisonError::into_inner).take();
    held.into_iter().flatten().for_each(|path| _ = fs::remove_file(path));
}

/// The markers in `folder` that start with `prefix` and whose process has died.
fn abandoned(folder: &Path, prefix: &str) -> Vec<PathBuf> {
    let is_abandoned = |path: &PathBuf| {
        // A process that ends well removes its marker before it unlocks it.
        let has_content = || path.metadata().is_ok_and(|metadata| metadata.len() > 0);
        has_content() && File::open(path).is_ok_and(|file| file.try_lock_shared().is_ok()) && has_content()
    };
    let entries = fs::read_dir(folder).into_iter().flatten().flatten();
    let own = entries.filter(|entry| entry.file_name().to_string_lossy().starts_with(prefix));
    own.map(|entry| entry.path()).filter(is_abandoned).collect()
}

impl Adapter {
    /// Starts a marker for this adapter and driver. Without a cache folder that can be written, crashes are not noted.
    pub fn watch_for_crash(&self) -> Option<CrashMarker> {
        CrashMarker::create(&cache::folder()?, &self.marker_prefix()).ok()
    }

    /// Whether a process has died while compiling shaders for this adapter and driver.
    pub fn has_crashed(&self) -> bool {
        !self.crashes().is_empty()
    }

    /// Whether `auto` may use the adapter. If not, it says why in `warnings`.
    pub fn is_trusted(&self, warnings: &Warnings) -> bool {
        let has_crashed = self.has_crashed();
        if has_crashed {
            warnings.add(format_args!(
                "{self} is not used, because polyview crashed or was killed while this driver compiled its shaders; \
                 it will be used again after `polyview verify` has passed or the driver is updated"
            ));
        }
        !has_crashed
    }

    /// Forgets the crashes of this adapter and driver.
    pub fn forget_crashes(&self) {
        self.crashes().into_iter().for_each(|path| _ = fs::remove_file(path));
    }

    fn crashes(&self) -> Vec<PathBuf> {
        cache::folder().map_or(Vec::new(), |folder| abandoned(&folder, &self.marker_prefix()))
    }

    /// The start of this adapter's marker file names. It changes with the driver and with polyview's version, so an
    /// update gets a fresh start.
    fn marker_prefix(&self) -> String {
        let identity = format!("{self} {} {}", self.driver(), env!("CARGO_PKG_VERSION"));
        format!("compiling-{:08x}-", cache::CRC.checksum(identity.as_bytes()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_marker_that_has_lost_its_lock_counts() {
        let folder = tempfile::tempdir().unwrap();
        let marker = CrashMarker::create(folder.path(), "a-").unwrap();
        fs::write(folder.path().join("a-new"), "").unwrap();
        assert!(abandoned(folder.path(), "a-").is_empty());
        marker.0.as_file().unlock().unwrap();
        assert_eq!(abandoned(folder.path(), "a-"), [marker.0.path()]);
        assert!(abandoned(folder.path(), "b-").is_empty());
        drop(marker);
        assert!(abandoned(folder.path(), "a-").is_empty());
    }
}
