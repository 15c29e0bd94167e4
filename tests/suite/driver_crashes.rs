//! A driver that crashes or hangs. A crash is imitated by killing the process while it compiles shaders.

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::Duration;

use polyview::Size;

use crate::support::workshop::Workshop;
use crate::support::{Run, needs, polyview};

/// Our command, with a `cache` folder of its own.
fn with_cache(run: Run, cache: &Path) -> Command {
    let mut command = run.into_command();
    command.env("POLYVIEW_CACHE", cache).stdout(Stdio::piped()).stderr(Stdio::piped());
    command
}

/// The exit code of `command`, and all that it printed.
fn outcome(mut command: Command) -> (Option<i32>, String) {
    let output = command.output().unwrap();
    (output.status.code(), String::from_utf8([output.stdout, output.stderr].concat()).unwrap())
}

/// The crash markers in `cache` that count.
fn markers(cache: &Path) -> Vec<PathBuf> {
    let paths = std::fs::read_dir(cache).unwrap().map(|entry| entry.unwrap().path());
    let is_marker = |path: &PathBuf| path.file_name().unwrap().to_string_lossy().starts_with("compiling-");
    paths.filter(|path| is_marker(path) && path.metadata().is_ok_and(|metadata| metadata.len() > 0)).collect()
}

#[test]
fn after_a_crash_auto_leaves_the_adapter_alone_until_verify_passes() {
    if needs::adapter().is_none() {
        return;
    }
    let (shop, cache) = (Workshop::new(Size::new(32, 32), 2), tempfile::tempdir().unwrap());
    let cache = cache.path();
    let encode = |options: &str| with_cache(shop.polyview(&format!("encode cam0.y4m -o out.264 {options}")), cache);
    // An encode that ends while the driver is still compiling is no crash.
    assert!(outcome(encode("--adapter 1")).1.contains("on gpu") && markers(cache).is_empty());

    // The kill may come just after the marker has gone, so it is repeated until one stays.
    for _ in (0..20).take_while(|_| markers(cache).is_empty()) {
        let mut child = encode("--backend gpu --preset offload").spawn().unwrap();
        while markers(cache).is_empty() && child.try_wait().unwrap().is_none() {
            std::thread::sleep(Duration::from_millis(1));
        }
        child.kill().unwrap();
        child.wait().unwrap();
    }
    let (code, text) = outcome(encode("--adapter 1"));
    assert!(code == Some(0) && text.contains("on simd") && text.contains("crashed"), "{text}");

    let (code, text) = outcome(with_cache(polyview().words("verify --backend gpu --rounds 1"), cache));
    assert!(code == Some(0) && text.matches("cases  ok").count() == 12, "{text}");
    assert!(outcome(encode("--adapter 1")).1.contains("on gpu"));
}

#[test]
fn verify_names_each_kernel_that_hangs() {
    if needs::adapter().is_none() {
        return;
    }
    let cache = tempfile::tempdir().unwrap();
    let verify = polyview().words("verify --backend gpu --rounds 60000 --timeout 0.05");
    let (code, text) = outcome(with_cache(verify, cache.path()));
    assert!(code == Some(1) && text.matches("FAILED: it did not finish within 50ms").count() == 12, "{text}");
    assert!(markers(cache.path()).is_empty(), "a time limit is no crash");
}

#[test]
#[cfg(target_os = "linux")]
fn verify_names_the_kernel_that_crashes_and_checks_the_others() {
    if needs::adapter().is_none() || !needs::tools(&["pkill"]) {
        return;
    }
    let cache = tempfile::tempdir().unwrap();
    let mut parent = with_cache(polyview().words("verify --backend gpu --rounds 1"), cache.path()).spawn().unwrap();
    let kill_child = ["-KILL", "-P", &parent.id().to_string(), "-f", "child propose"].map(String::from);
    while !Command::new("pkill").args(&kill_child).status().unwrap().success() {
        assert!(parent.try_wait().unwrap().is_none(), "the child was never seen");
        std::thread::sleep(Duration::from_millis(20));
    }
    let output = parent.wait_with_output().unwrap();
    let text = String::from_utf8(output.stdout).unwrap();
    assert!(output.status.code() == Some(1) && text.matches("cases  ok").count() == 11, "{text}");
    assert!(text.lines().any(|line| line.contains("propose") && line.contains("its process crashed")), "{text}");
}
