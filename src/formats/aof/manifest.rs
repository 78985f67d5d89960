//! The list of an append-only file's parts.

use std::fmt;

use crate::base::words;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Part {
    pub name: String,
    pub sequence: u64,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Manifest {
    pub base: Option<Part>,
    pub increments: Vec<Part>,
    /// Parts that Redis had replaced but not yet removed.
    pub history: Vec<Part>,
}

#[derive(Debug, PartialEq, Eq)]
pub struct ManifestError {
    offset: usize,
    cause: &'static str,
}

impl fmt::Display for ManifestError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "at offset {}: {}", self.offset, self.cause)
    }
}

impl Manifest {
    pub fn parse(text: &[u8]) -> Result<Self, ManifestError> {
        let (mut manifest, mut offset) = (Self::default(), 0);
        for line in text.split_inclusive(|&byte| byte == b'\n') {
            if !line.starts_with(b"#") {
                manifest.add(line).map_err(|cause| ManifestError { offset, cause })?;
            }
            offset += line.len();
        }
        if manifest.parts().next().is_none() {
            return Err(ManifestError { offset, cause: "the manifest lists no file" });
        }
        Ok(manifest)
    }

    fn add(&mut self, line: &[u8]) -> Result<(), &'static str> {
        const MALFORMED: &str = "a line is not `file NAME seq NUMBER type KIND`";
        let words = words::split(line.strip_suffix(b"\n").ok_or(MALFORMED)?);
        let words = words.map_err(|_| MALFORMED)?;
        let value = |key: &str| {
            let pair =
                words.chunks_exact(2).find(|pair| pair[0].eq_ignore_ascii_case(key.as_bytes()));
            pair.and_then(|pair| str::from_utf8(&pair[1]).ok()).ok_or(MALFORMED)
        };
        let sequence = value("seq")?.parse::<i64>().ok().and_then(|number| number.try_into().ok());
        let part = Part { name: value("file")?.into(), sequence: sequence.ok_or(MALFORMED)? };
        if part.name.contains(['/', '\\']) || ["", ".", ".."].contains(&&part.name[..]) {
            return Err("a file's name is a path");
        }
        if self.parts().chain(&self.history).any(|other| other.name == part.name) {
            return Err("a file is listed twice");
        }
        match value("type")? {
            "b" if self.base.is_some() => return Err("there are two bases"),
            "b" => self.base = Some(part),
            "i" if self.increments.last().is_some_and(|last| last.sequence >= part.sequence) => {
                return Err("the increments are out of order");
            }
            "i" => self.increments.push(part),
            "h" => self.history.push(part),
            _ => return Err("a file is of an unknown type"),
        }
        Ok(())
    }

    /// The parts that hold the data, in order.
    pub fn parts(&self) -> impl Iterator<Item = &Part> {
        self.base.iter().chain(&self.increments)
    }
}

impl fmt::Display for Manifest {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let kinds = [(self.base.as_slice(), 'b'), (&self.history, 'h'), (&self.increments, 'i')];
        for (parts, kind) in kinds {
            for Part { name, sequence } in parts {
                let escaped = name.as_bytes().escape_ascii().to_string();
                let quote = if escaped != *name || name.contains(' ') { "\"" } else { "" };
                writeln!(f, "file {quote}{escaped}{quote} seq {sequence} type {kind}")?;
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_reads_what_it_writes() {
        let text =
            "file \"a b\\xc3\\xa9\" seq 2 type b\nfile old seq 1 type h\nfile c seq 7 type i\n";
        let manifest = Manifest::parse(format!("# comment\n{text}").as_bytes()).unwrap();
        assert_eq!(manifest.parts().map(|part| &part.name[..]).collect::<Vec<_>>(), ["a bé", "c"]);
        assert_eq!(manifest.to_string(), text);
        assert!(Manifest::parse(b"file a seq 1 type i startoffset 0\n").is_ok());
    }

    #[test]
    fn it_refuses_what_could_lose_or_repeat_data() {
        for text in [
            "",
            "file a seq 1 type i",
            "file ../a seq 1 type i\n",
            "file \"\" seq 1 type i\n",
            "file .. seq 1 type h\nfile a seq 2 type i\n",
            "file a seq -1 type i\n",
            "file a seq 1 type x\n",
            "file a seq 1 type b\nfile b seq 2 type b\n",
            "file a seq 2 type i\nfile b seq 1 type i\n",
            "file a seq 1 type i\nfile a seq 2 type h\n",
        ] {
            assert!(Manifest::parse(text.as_bytes()).is_err(), "{text:?}");
        }
    }
}
