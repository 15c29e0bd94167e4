//! Temporary files and folders. They are listed, so that a process that ends without unwinding can still remove them.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

static LISTED: Mutex<BTreeSet<PathBuf>> = Mutex::new(BTreeSet::new());
static IS_EXITING: AtomicBool = AtomicBool::new(false);

fn listed() -> MutexGuard<'static, BTreeSet<PathBuf>> {
    LISTED.lock().unwrap_or_else(PoisonError::into_inner)
}

/// A file or folder that is removed when this is dropped, unless it has been kept.
pub struct Temporary {
    path: PathBuf,
    is_kept: bool,
}

impl Temporary {
    /// Creates a folder among the system's temporary files.
    pub fn folder() -> io::Result<Self> {
        Ok(Self::list(|| Ok(((), tempfile::Builder::new().prefix("polyview-").tempdir()?.keep())))?.1)
    }

    /// Creates a hidden file in `folder`.
    pub(crate) fn hidden_in(folder: &Path) -> io::Result<Self> {
        Ok(Self::list(|| Ok(tempfile::Builder::new().prefix(".polyview-").tempfile_in(folder)?.keep()?))?.1)
    }

    /// Creates the file at `path`, which must not exist, for reading and writing.
    pub(super) fn file(path: &Path) -> io::Result<(File, Self)> {
        Self::list(|| Ok((File::create_new(path)?, path.to_owned())))
    }

    /// Holds the list while `create` runs, so that [`remove_all`](Self::remove_all) cannot miss what it creates.
    fn list<T>(create: impl FnOnce() -> io::Result<(T, PathBuf)>) -> io::Result<(T, Self)> {
        let mut listed = listed();
        let (created, path) = create()?;
        listed.insert(path.clone());
        Ok((created, Self { path, is_kept: false }))
    }

    /// The path of the file or folder.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Exempts the file from [`remove_all`](Self::remove_all). Dropping it still removes it.
    pub(super) fn unlist(&self) {
        listed().remove(&self.path);
    }

    /// Leaves the file where it is for good, and returns its path.
    pub(super) fn keep(mut self) -> PathBuf {
        self.is_kept = true;
        self.path.clone()
    }

    /// Moves the file to `name` for good, and replaces any file of that name.
    pub(super) fn rename(&mut self, name: &Path) -> io::Result<()> {
        while IS_EXITING.load(Ordering::SeqCst) {
            std::thread::park();
        }
        fs::rename(&self.path, name).map(|()| self.is_kept = true)
    }

    /// Makes any thread that would rename a file wait for the process to end. A signal handler may call this: Ctrl-C
    /// also ends a program that pipes into this one, and the shortened output must not replace a complete file.
    pub fn abandon_all() {
        IS_EXITING.store(true, Ordering::SeqCst);
    }

    /// Removes all listed files just before the process ends. A thread that creates or drops one waits for that end.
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
        listed.remove(&self.path);
        if !self.is_kept {
            remove(&self.path);
        }
    }
}

fn remove(path: &Path) {
    // A child process that is stopping may put one more file into a folder.
    _ = fs::remove_file(path).or_else(|_| fs::remove_dir_all(path)).or_else(|_| fs::remove_dir_all(path));
}
