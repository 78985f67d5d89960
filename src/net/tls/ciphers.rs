//! `tls-ciphers` and `tls-ciphersuites`: OpenSSL's notations, applied to the suites that rustls has.

use rustls::{CipherSuite, SupportedCipherSuite};

use super::unusable;
use crate::config::Settings;
use crate::net::StartError;

/// A suite of TLS 1.2, with its name and the groups that it belongs to.
type Known = (CipherSuite, &'static str);

/// In OpenSSL's order.
const TLS12: [Known; 6] = {
    use CipherSuite::*;
    [
        (
            TLS_ECDHE_ECDSA_WITH_AES_256_GCM_SHA384,
            "ECDHE-ECDSA-AES256-GCM-SHA384 aECDSA ECDSA AES AES256 AESGCM FIPS",
        ),
        (
            TLS_ECDHE_RSA_WITH_AES_256_GCM_SHA384,
            "ECDHE-RSA-AES256-GCM-SHA384 aRSA AES AES256 AESGCM FIPS",
        ),
        (
            TLS_ECDHE_ECDSA_WITH_CHACHA20_POLY1305_SHA256,
            "ECDHE-ECDSA-CHACHA20-POLY1305 aECDSA ECDSA CHACHA20",
        ),
        (TLS_ECDHE_RSA_WITH_CHACHA20_POLY1305_SHA256, "ECDHE-RSA-CHACHA20-POLY1305 aRSA CHACHA20"),
        (
            TLS_ECDHE_ECDSA_WITH_AES_128_GCM_SHA256,
            "ECDHE-ECDSA-AES128-GCM-SHA256 aECDSA ECDSA AES AES128 AESGCM FIPS",
        ),
        (
            TLS_ECDHE_RSA_WITH_AES_128_GCM_SHA256,
            "ECDHE-RSA-AES128-GCM-SHA256 aRSA AES AES128 AESGCM FIPS",
        ),
    ]
};
const GROUPS_OF_ALL: &str = "ALL DEFAULT HIGH TLSv1.2 ECDH ECDHE EECDH kECDHE kEECDH";

const TLS13: [Known; 3] = [
    (CipherSuite::TLS13_AES_256_GCM_SHA384, "TLS_AES_256_GCM_SHA384"),
    (CipherSuite::TLS13_CHACHA20_POLY1305_SHA256, "TLS_CHACHA20_POLY1305_SHA256"),
    (CipherSuite::TLS13_AES_128_GCM_SHA256, "TLS_AES_128_GCM_SHA256"),
];

/// Those of `available` that the settings allow, in their order of preference.
pub fn allowed(
    settings: &Settings,
    available: &[SupportedCipherSuite],
) -> Result<Vec<SupportedCipherSuite>, StartError> {
    let text = |list: &Vec<u8>| String::from_utf8_lossy(list).into_owned();
    let among = |known: &[Known]| -> Vec<_> {
        let ids = available.iter().map(SupportedCipherSuite::suite);
        ids.filter(|id| known.iter().any(|known| known.0 == *id)).collect()
    };
    let new = settings.tls_ciphersuites.as_ref().map_or(among(&TLS13), |list| tls13(&text(list)));
    let old = settings.tls_ciphers.as_ref().map_or(Ok(among(&TLS12)), |list| tls12(&text(list)))?;
    for (setting, is_spoken, chosen, known) in [
        ("tls-ciphersuites", settings.tls_protocols.v1_3, &new, &TLS13[..]),
        ("tls-ciphers", settings.tls_protocols.v1_2, &old, &TLS12[..]),
    ] {
        if is_spoken && chosen.is_empty() {
            let names: Vec<_> = known.iter().filter_map(|it| it.1.split(' ').next()).collect();
            return Err(unusable(format!("{setting} allows none of {}", names.join(":"))));
        }
    }
    let find = |id| available.iter().copied().find(|suite| suite.suite() == id);
    Ok(new.into_iter().chain(old).filter_map(find).collect())
}

fn tls13(list: &str) -> Vec<CipherSuite> {
    let find = |name: &str| Some(TLS13.iter().find(|known| known.1 == name.trim())?.0);
    list.split(':').filter_map(find).collect()
}

/// Any other word stands for suites that rustls does not have, and so selects nothing.
fn tls12(list: &str) -> Result<Vec<CipherSuite>, StartError> {
    let (mut chosen, mut banned) = (Vec::<Known>::new(), Vec::new());
    for rule in list.split([':', ',', ';', ' ']) {
        let (sign, words) = rule.split_at(usize::from(rule.starts_with(['!', '-', '+', '@'])));
        let matches = |known: &Known| {
            let groups = || known.1.split(' ').chain(GROUPS_OF_ALL.split(' '));
            words.split('+').all(|word| groups().any(|group| group == word))
        };
        match (sign, words) {
            ("@", "STRENGTH") => chosen.sort_by_key(|known| known.1.contains("AES128")),
            ("@", "SECLEVEL=0" | "SECLEVEL=1" | "SECLEVEL=2") => {}
            // A higher level would also restrict the keys of peers.
            ("@", _) => return Err(unusable(format!("{rule} in tls-ciphers is unsupported"))),
            ("!", _) => banned.extend(TLS12.into_iter().filter(matches)),
            ("-", _) => chosen.retain(|known| !matches(known)),
            ("+", _) => chosen.sort_by_key(matches),
            _ => {
                let added = TLS12.into_iter().filter(|it| matches(it) && !chosen.contains(it));
                chosen.extend(added.collect::<Vec<_>>());
            }
        }
    }
    Ok(chosen.iter().filter(|known| !banned.contains(known)).map(|known| known.0).collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each with the positions in `TLS12` of what it selects.
    const LISTS: [(&str, &[usize]); 8] = [
        ("DEFAULT:!MEDIUM", &[0, 1, 2, 3, 4, 5]),
        ("HIGH:!aNULL:!MD5:!RSA:!SHA256:!AES128", &[0, 1, 2, 3]),
        ("ECDHE-RSA-AES128-GCM-SHA256,DHE-RSA-AES256-SHA ECDHE-RSA-AES256-GCM-SHA384", &[5, 1]),
        ("EECDH+CHACHA20:EECDH+aRSA+AESGCM:EDH+AESGCM", &[2, 3, 1, 5]),
        ("AES128:AES256:@STRENGTH:@SECLEVEL=2", &[0, 1, 4, 5]),
        ("ALL:-aRSA:+AES256:CHACHA20", &[2, 4, 0, 3]),
        ("!ECDSA:ALL", &[1, 3, 5]),
        ("AES256-SHA", &[]),
    ];

    #[test]
    fn cipher_lists_select_and_order() {
        for (list, expected) in LISTS {
            let expected: Vec<_> = expected.iter().map(|&at| TLS12[at].0).collect();
            assert_eq!(tls12(list).unwrap(), expected, "{list}");
        }
        assert!(tls12("ALL:@SECLEVEL=3").is_err());
    }

    #[test]
    #[ignore = "needs openssl"]
    fn openssl_reads_them_alike() {
        for (list, expected) in LISTS {
            let output = std::process::Command::new("openssl").args(["ciphers", list]).output();
            let names = String::from_utf8(output.unwrap().stdout).unwrap();
            let position = |name| TLS12.iter().position(|it| it.1.split(' ').next() == Some(name));
            assert_eq!(Vec::from_iter(names.trim().split(':').filter_map(position)), expected);
        }
    }
}
