//! Temporary files and folders. They are listed, so that a process that ends without unwinding can still remove them.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

static LISTED: Mutex<BTreeSet<PathBuf>> = Mutex::new(BTreeSet::new());
static IS_ABANDONED: AtomicBool = AtomicBool::new(false);

fn listed() -> MutexGuard<'static, BTreeSet<PathBuf>> {
    LISTED.lock().unwrap_or_else(PoisonError::into_inner)
}

/// A file or folder that is removed when this is dropped, unless it has been given a name.
pub struct Temporary(PathBuf);

impl Temporary {
    /// A new folder among the system's temporary files.
    pub fn folder() -> io::Result<Self> {
        let mut listed = listed();
        let path = tempfile::Builder::new().prefix("polyview-").tempdir()?.keep();
        listed.insert(path.clone());
        Ok(Self(path))
    }

    /// A new hidden file in `folder`.
    pub(crate) fn file_in(folder: &Path) -> io::Result<(File, Self)> {
        let mut listed = listed();
        // Opened by us, since `tempfile` would make it unreadable to everyone else.
        let create = |path: &Path| File::create_new(path);
        let (file, path) = tempfile::Builder::new().prefix(".polyview-").make_in(folder, create)?.keep()?;
        listed.insert(path.clone());
        Ok((file, Self(path)))
    }

    /// Where it is.
    pub fn path(&self) -> &Path {
        &self.0
    }

    /// Makes it last, as `name`.
    pub(crate) fn rename(&self, name: &Path) -> io::Result<()> {
        while IS_ABANDONED.load(Ordering::SeqCst) {
            std::thread::park();
        }
        fs::rename(&self.0, name)?;
        listed().remove(&self.0);
        Ok(())
    }

    /// From now on a thread that would give one a name waits for the process to end. A signal handler may call this:
    /// Ctrl-C also ends a program that feeds us, and what we made of its early end must not replace a whole file.
    pub fn abandon_all() {
        IS_ABANDONED.store(true, Ordering::SeqCst);
    }

    /// Removes all that there are, just before the process ends. Any thread that wants another waits for that end.
    pub fn remove_all() {
        /// The wait is limited, since the list's holder may be a thread that has run out of memory.
        const TRIES: usize = 200;
        const PAUSE: Duration = Duration::from_millis(10);
        Self::abandon_all();
        if let Some(listed) = (0..TRIES).find_map(|_| LISTED.try_lock().map_err(|_| std::thread::sleep(PAUSE)).ok()) {
            listed.iter().for_each(|path| remove(path));
            std::mem::forget(listed);
        }
    }
}

impl Drop for Temporary {
    fn drop(&mut self) {
        let mut listed = listed();
        if listed.remove(&self.0) {
            remove(&self.0);
        }
    }
}

fn remove(path: &Path) {
    // A child that is stopping may put one more file into a folder.
    _ = fs::remove_file(path).or_else(|_| fs::remove_dir_all(path)).or_else(|_| fs::remove_dir_all(path));
}
