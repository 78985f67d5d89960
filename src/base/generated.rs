//! Keeps the generated part of a page under `docs/` in step with the table it is written from.

use std::{env, fs};

const MARKER: &str = "<!-- The rest is generated: SHERD_UPDATE_DOCS=1 cargo test --lib the_reference_is_current -->\n";

/// Checks that what follows the page's marker is `text`, or under `SHERD_UPDATE_DOCS` makes it so.
#[track_caller]
pub fn assert_current(page_name: &str, text: &str) {
    let path = format!("{}/docs/{page_name}", env!("CARGO_MANIFEST_DIR"));
    let page = fs::read_to_string(&path).unwrap();
    let (introduction, written) = page.split_once(MARKER).unwrap();
    if env::var_os("SHERD_UPDATE_DOCS").is_some() {
        fs::write(path, [introduction, MARKER, text].concat()).unwrap();
    } else {
        assert!(written == text, "{path} is stale. {MARKER}");
    }
}
