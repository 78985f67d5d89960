//! The fields of a certificate. Nothing here judges one: `webpki` does that.

use pkcs8::der::{AnyRef, Decode, Encode, Reader, SliceReader, Tag};
use rustls::pki_types::CertificateDer;

use crate::config::TlsAuthClientsUser;

const VERSION_TAG: u8 = 0xa0;
const VERSION_3: &[u8] = &[VERSION_TAG, 3, 2, 1, 2];
const EXTENSIONS_TAG: u8 = 0xa3;
/// Object identifiers, with their tag and length: 2.5.4.3, 2.5.29.15 and 2.5.29.19.
const COMMON_NAME: &[u8] = &[6, 3, 85, 4, 3];
const KEY_USAGE: &[u8] = &[6, 3, 85, 29, 15];
const BASIC_CONSTRAINTS: &[u8] = &[6, 3, 85, 29, 19];
/// In the first byte of a key's usages.
const SIGNS_CERTIFICATES: u8 = 0x04;

/// Each part is encoded, with its tag and length.
pub struct Certificate<'a> {
    /// What the issuer has signed.
    pub body: &'a [u8],
    pub issuer: &'a [u8],
    pub subject: &'a [u8],
    fields: Vec<&'a [u8]>,
    signature: [&'a [u8]; 2],
}

/// A certificate with another body, and the signature of the original.
pub struct Restated {
    pub whole: CertificateDer<'static>,
    pub body: Vec<u8>,
}

impl<'a> Certificate<'a> {
    pub fn parse(encoded: &'a [u8]) -> Option<Self> {
        let [body, algorithm, signature] = elements(encoded)?[..] else { return None };
        let fields = elements(body)?;
        let after_version = &fields[usize::from(fields.first()?[0] == VERSION_TAG)..];
        let &[_serial, _algorithm, issuer, _validity, subject, _key, ..] = after_version else {
            return None;
        };
        Some(Self { body, issuer, subject, fields, signature: [algorithm, signature] })
    }

    /// A certificate of version 1 as one of version 3 with no extensions, which says the same.
    pub fn as_version_3(&self) -> Option<Restated> {
        self.is_version_1().then(|| self.with_fields(&[&[VERSION_3], &self.fields[..]].concat()))?
    }

    /// The same, but for the extension that lets it issue others.
    pub fn without_authority(&self) -> Option<Restated> {
        let (others, mut extensions) = (self.fields.split_last()?.1, self.extensions()?);
        extensions.retain(|extension| !is_named(extension, BASIC_CONSTRAINTS));
        let list = enclose(Tag::Sequence, &extensions)?;
        let last = enclose(Tag::from_der(&[EXTENSIONS_TAG]).ok()?, &[&list])?;
        self.with_fields(&[others, &[&last]].concat())
    }

    /// Whether it says in one of the older ways that it may issue others: by being of version 1, or
    /// by its key's usages alone.
    pub fn is_old_authority(&self) -> bool {
        let extensions = self.extensions().unwrap_or_default();
        let named = |name| extensions.iter().find(|extension| is_named(extension, name));
        let usages = named(KEY_USAGE).filter(|_| named(BASIC_CONSTRAINTS).is_none());
        // The extension ends with a string that holds a bit string, whose first byte is a count.
        let usages = usages.and_then(|it| contents(contents(elements(it)?.pop()?)?)?.get(1));
        self.is_version_1() || usages.is_some_and(|bits| bits & SIGNS_CERTIFICATES != 0)
    }

    fn is_version_1(&self) -> bool {
        self.fields.len() == 6 && self.fields[0][0] != VERSION_TAG
    }

    fn extensions(&self) -> Option<Vec<&'a [u8]>> {
        let last = self.fields.last().filter(|last| last[0] == EXTENSIONS_TAG)?;
        let [list] = elements(last)?[..] else { return None };
        elements(list)
    }

    fn with_fields(&self, fields: &[&[u8]]) -> Option<Restated> {
        let body = enclose(Tag::Sequence, fields)?;
        let whole = enclose(Tag::Sequence, &[&body, self.signature[0], self.signature[1]])?;
        Some(Restated { whole: whole.into(), body })
    }

    fn common_name(&self) -> Option<&'a [u8]> {
        let mut attributes = elements(self.subject)?.into_iter().filter_map(elements).flatten();
        attributes.find_map(|attribute| contents(contents(attribute)?.strip_prefix(COMMON_NAME)?))
    }
}

/// The certificate in a version that `webpki` reads, for its key and its names.
pub fn readable<'a>(encoded: &CertificateDer<'a>) -> CertificateDer<'a> {
    let restated = Certificate::parse(encoded).and_then(|parsed| parsed.as_version_3());
    restated.map_or_else(|| encoded.clone(), |restated| restated.whole)
}

/// The users that a client with this certificate, which has been verified, may be logged in as.
pub fn user_names(encoded: &CertificateDer<'_>, field: TlsAuthClientsUser) -> Vec<Vec<u8>> {
    match field {
        TlsAuthClientsUser::Off => Vec::new(),
        TlsAuthClientsUser::CommonName => {
            let name = Certificate::parse(encoded).and_then(|parsed| parsed.common_name());
            name.into_iter().map(Vec::from).collect()
        }
        TlsAuthClientsUser::Uri => webpki::EndEntityCert::try_from(encoded)
            .map_or(Vec::new(), |parsed| parsed.valid_uri_names().map(Vec::from).collect()),
    }
}

fn is_named(extension: &[u8], identifier: &[u8]) -> bool {
    contents(extension).is_some_and(|it| it.starts_with(identifier))
}

fn contents(encoded: &[u8]) -> Option<&[u8]> {
    AnyRef::from_der(encoded).ok().map(|any| any.value())
}

/// The values inside one. None of them is empty.
fn elements(encoded: &[u8]) -> Option<Vec<&[u8]>> {
    let mut reader = SliceReader::new(contents(encoded)?).ok()?;
    let mut found = Vec::new();
    while !reader.is_finished() {
        found.push(reader.tlv_bytes().ok()?);
    }
    Some(found)
}

fn enclose(tag: Tag, values: &[&[u8]]) -> Option<Vec<u8>> {
    AnyRef::new(tag, &values.concat()).and_then(|any| any.to_der()).ok()
}
