//! Certificates and keys as OpenSSL makes them, with `redis-cli` as the client.

use std::fs;
use std::process::Command;

use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use socket2::Socket;
use tempfile::TempDir;

use crate::support::{Launch, Server, reserve_port, wait_until};

/// `root NAME [OPTION]...` makes a self-signed authority. `issue NAME ISSUER [OPTION]...` makes a
/// certificate, which is of version 1 unless it has extensions. Both use `NAME.key` if it exists.
const TOOLS: &str = r#"set -e
    key() { [ -f $1.key ] || openssl ecparam -genkey -name prime256v1 -out $1.key; }
    root() { n=$1; shift; key $n; openssl req -x509 -key $n.key -out $n.crt -subj /CN=$n "$@"; }
    issue() {
        n=$1 ca=$2; shift 2; key $n
        openssl req -new -key $n.key -subj /CN=$n |
            openssl x509 -req -CA $ca.crt -CAkey $ca.key -out $n.crt "$@"
    }
    echo basicConstraints=CA:TRUE >authority.ext
    echo basicConstraints=CA:FALSE >leaf.ext
"#;

/// A directory of certificates, and a TLS port.
struct Site(TempDir, u16, #[expect(dead_code, reason = "it holds the port")] Option<Socket>);

impl Site {
    #[track_caller]
    fn new(script: &str) -> Self {
        let (port, reservation) = reserve_port();
        let site = Self(TempDir::new().unwrap(), port, reservation);
        site.run(script);
        site
    }

    #[track_caller]
    fn run(&self, script: &str) {
        let mut shell = Command::new("sh");
        let output = shell.args(["-c", &format!("{TOOLS}{script}")]).current_dir(&self.0).output();
        assert!(output.as_ref().unwrap().status.success(), "{output:?}");
    }

    fn launch(&self, identity: &str, authority: &str) -> Launch {
        let path = |name: String| self.0.path().join(name).display().to_string();
        Launch::sherd(1)
            .flags(&["--tls-cert-file", &path(format!("{identity}.crt"))])
            .flags(&["--tls-key-file", &path(format!("{identity}.key"))])
            .flags(&["--tls-ca-cert-file", &path(format!("{authority}.crt"))])
    }

    fn server(&self, identity: &str, authority: &str) -> Launch {
        let flags = ["--tls-port", &self.1.to_string(), "--repl-diskless-sync-delay", "0"];
        self.launch(identity, authority).flags(&flags)
    }

    /// Whether a client that trusts `ca` is served, which must be so in both versions or neither.
    #[track_caller]
    fn admits(&self, server: &Server, identity: &str) -> bool {
        let [old, new] = ["TLSv1.2", "TLSv1.3"].map(|version| {
            server.client().call(["CONFIG", "SET", "tls-protocols", version]).is_ok();
            let options = format!(
                "-p {} --tls --cacert ca.crt --cert {identity}.crt --key {identity}.key PING",
                self.1
            );
            let mut client = Command::new("redis-cli");
            client.args(options.split(' ')).current_dir(&self.0).output().unwrap().stdout
                == b"PONG\n"
        });
        assert_eq!(old, new, "{identity}");
        new
    }

    /// Changes a byte of a certificate's serial number, which only its signature can reveal.
    fn tamper_with(&self, name: &str) {
        let path = self.0.path().join(format!("{name}.crt"));
        let mut bytes = CertificateDer::from_pem_file(&path).unwrap().to_vec();
        bytes[20] ^= 1;
        fs::write(self.0.path().join("tampered"), bytes).unwrap();
        self.run(&format!("openssl x509 -inform der -in tampered -out {name}.crt"));
    }
}

#[test]
#[ignore = "needs openssl and redis-cli"]
fn a_version_1_certificate_meets_the_same_checks_as_any() {
    let site = Site::new(
        "root ca; issue server ca; issue good ca; issue expired ca -days -1; issue tampered ca
         openssl x509 -in good.crt -text | grep 'Version: 1'
         root other -subj /CN=ca; issue forged other; issue minted good; cat good.crt >>minted.crt
         echo extendedKeyUsage=serverAuth >ext; issue misused ca -extfile ext",
    );
    site.tamper_with("tampered");
    let server = site.server("server", "ca").start();
    assert!(site.admits(&server, "good"));
    for name in ["expired", "tampered", "forged", "minted", "misused", "other"] {
        assert!(!site.admits(&server, name), "{name}");
    }
}

#[test]
#[ignore = "needs openssl and redis-cli"]
fn an_intermediate_may_be_only_among_the_authorities() {
    let site = Site::new(
        "root ca; issue upper ca -extfile authority.ext; issue lower upper -extfile authority.ext
         issue server lower; issue client lower; cat ca.crt lower.crt upper.crt >bundle.crt",
    );
    assert!(site.admits(&site.server("server", "bundle").start(), "client"));
}

#[test]
#[ignore = "needs openssl and redis-cli"]
fn one_certificate_serves_as_primary_replica_client_and_authority() {
    for script in [
        "root ca",
        "root ca -addext subjectAltName=DNS:localhost",
        "key ca; openssl req -new -key ca.key -subj /CN=ca | openssl x509 -req -key ca.key -out ca.crt",
    ] {
        let site = Site::new(&format!("{script}; root stranger -subj /CN=ca"));
        let primary = site.server("ca", "ca").start();
        assert!(site.admits(&primary, "ca") && !site.admits(&primary, "stranger"), "{script}");
        primary.client().call("SET k v").is_ok();
        let flags = ["--tls-replication", "yes", "--replicaof", "127.0.0.1", &site.1.to_string()];
        let replica = site.launch("ca", "ca").flags(&flags).start();
        wait_until("the data", || replica.client().call("GET k") == "v".into());
    }
}

#[test]
#[ignore = "needs openssl and redis-cli"]
fn a_trusted_certificate_is_refused_once_it_has_expired() {
    let site = Site::new(
        "root ca; key old; openssl req -new -key old.key -subj /CN=old |
             openssl x509 -req -key old.key -extfile authority.ext -days -1 -out old.crt
         cat ca.crt old.crt >bundle.crt",
    );
    let server = site.server("ca", "bundle").start();
    assert!(site.admits(&server, "ca") && !site.admits(&server, "old"));
}

#[test]
#[ignore = "needs openssl and redis-cli"]
fn an_authority_vouches_only_while_it_is_valid_and_may_issue() {
    let site = Site::new(
        "root ca; cp ca.crt bundle.crt
        echo keyUsage=keyCertSign >signs.ext; echo keyUsage=digitalSignature >plain.ext
        trust() {
            t=$1; shift; key $t
            openssl req -new -key $t.key -subj /CN=$t | openssl x509 -req -key $t.key -out $t.crt \"$@\"
            cat $t.crt >>bundle.crt; issue of-$t $t
        }
        trust version-1; trust signs -extfile signs.ext
        trust renewed -extfile authority.ext -days -1; trust renewed -extfile authority.ext
        trust expired -extfile authority.ext -days -1; trust old-version-1 -days -1
        trust leaf -extfile leaf.ext; trust plain -extfile plain.ext",
    );
    let server = site.server("ca", "bundle").start();
    for name in ["of-version-1", "of-signs", "of-renewed", "leaf", "plain"] {
        site.run(&format!("openssl verify -CAfile bundle.crt {name}.crt"));
        assert!(site.admits(&server, name), "{name}");
    }
    for name in ["of-expired", "of-old-version-1", "of-leaf", "of-plain"] {
        site.run(&format!("! openssl verify -CAfile bundle.crt {name}.crt"));
        assert!(!site.admits(&server, name), "{name}");
    }
}

#[test]
#[ignore = "needs openssl and redis-cli"]
fn common_keys_and_signatures_work_in_every_role() {
    for (key, signature) in [
        ("genrsa 2048", "-sha256"),
        (
            "genrsa -traditional 2048",
            "-sha512 -sigopt rsa_padding_mode:pss -sigopt rsa_pss_saltlen:-1",
        ),
        ("ecparam -genkey -name prime256v1", "-sha512"),
        ("ecparam -genkey -name secp384r1", "-sha256"),
        ("genpkey -algorithm EC -pkeyopt ec_paramgen_curve:P-384", "-sha512"),
        ("ecparam -genkey -name secp521r1", "-sha256"),
        ("ecparam -genkey -noout -name secp521r1", "-sha384"),
        ("genpkey -algorithm EC -pkeyopt ec_paramgen_curve:P-521", "-sha512"),
        ("genpkey -algorithm ed25519", ""),
    ] {
        let site = Site::new(&format!(
            "openssl {key} >ca.key; openssl {key} >peer.key; cp peer.key tampered.key
             root ca {signature}; issue peer ca {signature} -extfile leaf.ext
             issue tampered ca {signature} -extfile leaf.ext"
        ));
        site.tamper_with("tampered");
        let server = site.server("peer", "ca").start();
        assert!(site.admits(&server, "peer") && !site.admits(&server, "tampered"), "{key}");
    }
}

#[test]
#[ignore = "needs openssl and redis-cli"]
fn an_encrypted_key_takes_its_passphrase() {
    let site =
        Site::new("root ca; openssl genrsa -out plain.key; issue plain ca; cp plain.crt peer.crt");
    for encrypt in [
        "pkey -aes256",
        "pkey -des3",
        "pkcs8 -topk8 -v2 aes128 -v2prf hmacWithSHA1",
        "pkcs8 -topk8 -scrypt -scrypt_N 16",
        "rsa -traditional -aes128",
        "rsa -traditional -aes256",
        "rsa -traditional -des3",
    ] {
        site.run(&format!("openssl {encrypt} -in plain.key -out peer.key -passout pass:sesame"));
        let start =
            |pass| site.server("peer", "ca").flags(&["--tls-key-file-pass", pass]).try_start();
        assert!(start("").err().unwrap().contains("its passphrase is not set"), "{encrypt}");
        assert!(start("wrong").err().unwrap().contains("peer.key: the "), "{encrypt}");
        assert!(site.admits(&start("sesame").unwrap(), "plain"), "{encrypt}");
    }
}
