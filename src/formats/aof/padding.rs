//! The zeros that a power cut may leave at the end of a log.

use std::io;

use crate::base::os::fs::{File, FileExt};

/// A file's length without the zeros at its end, which a power cut leaves where the size reached
/// the disk and the data did not.
pub fn length_without_padding(file: &File) -> io::Result<u64> {
    let (mut end, mut buffer) = (file.metadata()?.len(), [0; 4096]);
    while end > 0 {
        let start = end.saturating_sub(buffer.len() as u64);
        let page = &mut buffer[..(end - start) as usize];
        file.read_exact_at(page, start)?;
        if let Some(last) = page.iter().rposition(|&byte| byte != 0) {
            return Ok(start + last as u64 + 1);
        }
        end = start;
    }
    Ok(0)
}
