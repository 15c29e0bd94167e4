//! What all subcommands share.

use crate::support::polyview;

#[test]
fn a_wrong_call_exits_with_2() {
    assert!(polyview().arg("transcode").fails_with(2).contains("transcode"));
    assert!(polyview().arg("--version").succeeds().contains(env!("CARGO_PKG_VERSION")));
}
