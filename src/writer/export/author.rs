//! Which command wrote a folder's rig. A command replaces what it wrote itself, and never another rig or its videos.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

use crc::{CRC_32_ISO_HDLC, Crc};

use crate::error::Error;
use crate::file::{has_extension, text};
use crate::rig::{self, Rig, RigView};

/// The name of the rig in a folder of videos.
pub const RIG_FILE: &str = "rig.toml";

/// A command that writes rigs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Author {
    /// `decode`, and what gives the same files: `encode --recon` and `wz decode`.
    Decode,
    /// `depth`
    Depth,
    /// `rectify`
    Rectify,
    /// `synth`
    Synth,
    /// `demo`
    Demo,
    /// `rig`, whose videos are originals.
    Rig,
}

/// An existing rig file.
struct Found {
    path: PathBuf,
    text: String,
    /// The canonical paths of the existing files that the rig names.
    files: BTreeSet<PathBuf>,
}

impl Author {
    /// Puts a comment above `text` that names the command. Its checksum shows whether a user has edited the rig since.
    pub fn sign(self, text: &str) -> String {
        let checksum = Crc::<u32>::new(&CRC_32_ISO_HDLC).checksum(text.as_bytes());
        format!("# Written by polyview {} ({checksum:08x})\n{text}", format!("{self:?}").to_lowercase())
    }

    /// Fails unless this command, reading `inputs`, may write its rig and its videos into `folder`.
    pub fn claim(self, folder: &Path, inputs: &[PathBuf]) -> Result<(), Error> {
        let refuse = |why: String| Err(Error::at(folder, Error::mismatch(why + "; choose another folder")));
        let Ok(real) = folder.canonicalize() else { return Ok(()) };
        let own = Found::read(&folder.join(RIG_FILE)).filter(|found| self.may_replace(found, inputs));
        if own.is_none() && folder.join(RIG_FILE).exists() {
            return refuse(format!(
                "holds another rig: its {RIG_FILE} was not written by this command, or has been edited"
            ));
        }
        let entries = [folder, real.parent().unwrap_or(&real)].into_iter().flat_map(fs::read_dir).flatten().flatten();
        let rigs = entries.map(|entry| entry.path()).filter(|path| has_extension(path, &["toml"]));
        let is_ours = |file: &PathBuf| own.as_ref().is_some_and(|own| own.files.contains(file));
        let is_at_risk = |file: &&PathBuf| file.parent() == Some(&real) && self.writes(file) && !is_ours(file);
        for other in rigs.filter_map(|path| Found::read(&path)).filter(|other| !self.has_signed(&other.text)) {
            if let Some(name) = other.files.iter().find(is_at_risk).and_then(|file| file.file_name()) {
                return refuse(format!("holds another rig: {} belongs to {}", name.display(), other.path.display()));
            }
        }
        Ok(())
    }

    fn has_signed(self, text: &str) -> bool {
        text.split_once('\n').is_some_and(|(_, rest)| self.sign(rest) == text)
    }

    fn may_replace(self, found: &Found, inputs: &[PathBuf]) -> bool {
        let is_by = |author: Self| author.has_signed(&found.text);
        let is_all_input = || found.files.is_subset(&inputs.iter().flat_map(fs::canonicalize).collect());
        // `depth` may add to the views that were decoded.
        is_by(self) || self == Self::Depth && is_by(Self::Decode) && is_all_input()
    }

    /// The name of this command's videos of views, before their number.
    pub(super) fn view_stem(self) -> &'static str {
        if self == Self::Demo { "cam" } else { "view" }
    }

    /// Whether `file` is named like one of this command's files.
    fn writes(self, file: &Path) -> bool {
        let patterns = [(self.view_stem(), ".y4m"), ("depth", ".y4m"), ("depth", ""), ("poses", ".txt")];
        let name = file.file_name().unwrap_or_default().to_string_lossy();
        let mut numbers = patterns.into_iter().filter_map(|(stem, end)| name.strip_prefix(stem)?.strip_suffix(end));
        numbers.any(|number| number.parse::<u16>().is_ok())
    }
}

impl Found {
    fn read(path: &Path) -> Option<Self> {
        let text = path.is_file().then(|| text::read(path, rig::MAX_BYTES).ok())??;
        let mut rig = Rig::parse(&text, path.parent()?).ok()?;
        let videos = rig.views.iter_mut().flat_map(RigView::paths_mut).map(|path| &*path);
        // A pattern of images claims their folder.
        let videos = videos.map(|path| {
            if path.exists() {
                path.as_path()
            } else {
                path.parent().filter(|_| path.to_string_lossy().contains(['*', '%'])).unwrap_or(path)
            }
        });
        Some(Self { path: path.to_owned(), files: videos.flat_map(fs::canonicalize).collect(), text })
    }
}
