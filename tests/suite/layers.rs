//! Checks that imports point one way among the modules of the crate, of the encoder, and of the command.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

/// Each list has its lowest layer first. A layer may import from those before it.
const CRATE: &str = "words error warning picture cpu rgb geometry h264 ffv1 formats kernels depth demo decoder file rig container source reader \
 encoder profile conformance distributed writer tools";
const ENCODER: &str = "config structure frame lookahead rate plan decide code pipeline";
const COMMAND: &str = "spelling failure console options encoding report instruments commands";

fn project(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

/// The paths that `text` names from `crate` or `super` on, each made absolute from within `module`.
fn imports(text: &str, module: &[String]) -> Vec<Vec<String>> {
    // Unit tests sit one module deeper than their file, and may use anything.
    let code = text.split("#[cfg(test)]\nmod tests {").next().unwrap();
    let code: String = code.lines().flat_map(|line| [line.split("//").next().unwrap(), " "]).collect();
    let is_word = |letter: char| letter.is_alphanumeric() || letter == '_';
    let starts = code.match_indices("crate::").chain(code.match_indices("super::")).map(|(at, _)| at);
    let mut found = Vec::new();
    for start in starts.filter(|&at| !code[..at].ends_with(|letter| is_word(letter) || letter == ':')) {
        // The path so far, and where each open brace left it.
        let (mut path, mut braces) = (module.to_vec(), Vec::new());
        for piece in code[start..].split_inclusive(|letter| !is_word(letter)) {
            let word = piece.trim_end_matches(|letter| !is_word(letter));
            match word {
                "" => {}
                "crate" => path.clear(),
                "super" => _ = path.pop(),
                _ => path.push(word.into()),
            }
            match &piece[word.len()..] {
                ":" => continue,
                "{" if word.is_empty() => braces.push(path.clone()),
                end => {
                    path.extend((end == "*").then(|| end.into()));
                    found.extend((!word.is_empty() || end == "*").then(|| path.clone()));
                    braces.truncate(braces.len() - usize::from(end == "}" && !braces.is_empty()));
                    let Some(outer) = braces.last() else { break };
                    path.clone_from(outer);
                }
            }
        }
    }
    found
}

/// Each import, in the folder `parent` of the crate at `root`, that does not go to its own layer or a lower one.
fn upward_imports(root: &str, parent: &[&str], layers: &str) -> BTreeSet<String> {
    let layers: Vec<&str> = layers.split(' ').collect();
    let rank = |path: &[String]| {
        let name = path.get(parent.len()).filter(|_| path[..parent.len()] == *parent)?;
        // What the parent itself defines or re-exports lies above all its layers.
        Some(layers.iter().position(|layer| layer == name).unwrap_or(layers.len()))
    };
    let mut upward = BTreeSet::new();
    for file in glob::glob(project(root).join("**/*.rs").to_str().unwrap()).unwrap().map(Result::unwrap) {
        let relative = file.strip_prefix(project(root)).unwrap().with_extension("");
        let module =
            Vec::from_iter(relative.iter().filter(|part| *part != "mod").map(|part| part.display().to_string()));
        let Some(own) = rank(&module).filter(|_| !["lib", "main", "bin"].contains(&&*module[0])) else { continue };
        assert!(own < layers.len(), "{} is in no layer", file.display());
        let imports = imports(&fs::read_to_string(&file).unwrap(), &module);
        let is_upward = |path: &&Vec<String>| rank(path).is_some_and(|other| other > own);
        upward.extend(
            imports.iter().filter(is_upward).map(|path| format!("{} uses {}", module.join("::"), path.join("::"))),
        );
    }
    upward
}

#[test]
fn every_layer_imports_only_from_those_below_it() {
    assert_eq!(upward_imports("src", &[], CRATE), BTreeSet::new());
    assert_eq!(upward_imports("src", &["encoder"], ENCODER), BTreeSet::new());
    assert_eq!(upward_imports("src/bin/polyview", &[], COMMAND), BTreeSet::new());
}

/// Lists the command's files below `folder` that use the library's internal API, directly or through `instruments`.
/// `internal::command` does not count, as it holds only what concerns a process with a terminal and signals.
fn users_of_internals(folder: &str) -> BTreeSet<String> {
    let root = project("src/bin/polyview");
    let files = glob::glob(root.join("**/*.rs").to_str().unwrap()).unwrap().map(Result::unwrap);
    let name = |file: &Path| file.strip_prefix(&root).unwrap().to_str().unwrap().replace('\\', "/");
    let files = Vec::from_iter(files.filter(|file| name(file).starts_with(folder)));
    assert!(!files.is_empty(), "there is no {folder}");
    let reaches = |file: &&PathBuf| {
        let text = fs::read_to_string(file).unwrap().replace("internal::command", "");
        let mut words = text.split(|letter: char| !letter.is_alphanumeric() && letter != '_');
        words.any(|word| word == "internal") || text.contains("instruments::")
    };
    files.iter().filter(reaches).map(|file| name(file)).collect()
}

#[test]
fn the_commands_that_do_work_for_users_need_only_the_public_api() {
    let commands = ["encode", "decode", "info", "synth", "depth", "wz"].map(|name| format!("commands/{name}"));
    let shared = COMMAND.split(' ').take_while(|&layer| layer != "instruments").chain(["main"]);
    for folder in commands.iter().map(String::as_str).chain(shared) {
        assert_eq!(users_of_internals(folder), BTreeSet::new());
    }
    assert!(users_of_internals("commands/").contains("commands/lose.rs"));
}

#[test]
fn an_import_against_the_order_is_found_in_any_spelling() {
    let swapped = upward_imports("src", &["encoder"], &ENCODER.replace("rate plan decide", "decide plan rate"));
    assert!(swapped.contains("encoder::decide uses encoder::rate::ChromaBalance"), "{swapped:?}");
    let text = "use super::super::{a::{B, C},\n d};\nfn f() { crate::e::g(x); } use crate::i::*; // crate::h";
    let found = imports(text, &["x", "y", "z"].map(String::from));
    assert_eq!(Vec::from_iter(found.iter().map(|path| path.join(" "))), ["e g", "i *", "x a B", "x a C", "x d"]);
}

#[test]
fn the_diagram_of_the_encoder_shows_its_folders() {
    let page = fs::read_to_string(project("docs/architecture.md")).unwrap();
    let diagram = page.split("```").nth(1).unwrap();
    let shown = diagram.split_whitespace().filter_map(|word| word.strip_suffix('/'));
    assert_eq!(Vec::from_iter(shown.rev()).join(" "), ENCODER);
}
