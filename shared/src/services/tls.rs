//! One TLS set-up for every client in the process. Certificates are always verified.

use std::{
    env,
    fs::File,
    io::{self, BufRead, BufReader, Read},
    path::PathBuf,
    sync::{Arc, OnceLock},
};

use base64::{Engine, engine::general_purpose::STANDARD};
use rustls::{ClientConfig, RootCertStore, crypto::ring::kx_group, pki_types::CertificateDer};

/// Amazon Linux, Debian, and macOS with Alpine. Reading one bundle spares a scan of the directory beside it.
const BUNDLES: [&str; 3] =
    ["/etc/pki/tls/certs/ca-bundle.crt", "/etc/ssl/certs/ca-certificates.crt", "/etc/ssl/cert.pem"];

/// The copies share their certificates and their sessions, so a new connection to a known host is a short handshake.
pub fn config() -> Option<ClientConfig> {
    static CONFIG: OnceLock<Option<ClientConfig>> = OnceLock::new();
    CONFIG.get_or_init(|| build(roots()).ok()).clone()
}

fn build(roots: RootCertStore) -> Result<ClientConfig, rustls::Error> {
    #[expect(deprecated, reason = "ring has no post-quantum key exchange, but aws-lc costs 40 ms at a cold start")]
    let mut provider = rustls::crypto::ring::default_provider();
    // A handshake starts with the first. By default that is P-384, which takes a millisecond longer.
    provider.kx_groups = vec![kx_group::X25519, kx_group::SECP256R1, kx_group::SECP384R1];
    let builder = ClientConfig::builder_with_provider(Arc::new(provider)).with_safe_default_protocol_versions()?;
    Ok(builder.with_root_certificates(roots).with_no_client_auth())
}

fn roots() -> RootCertStore {
    let mut roots = RootCertStore::empty();
    let from_bundle = bundle().and_then(|path| add_bundle(&mut roots, File::open(path).ok()?).ok());
    if from_bundle.is_none() || roots.is_empty() {
        roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
    }
    if roots.is_empty() {
        tracing::error!("No CA certificate was found, so every https call will fail. Set SSL_CERT_FILE to a bundle.");
    }
    roots
}

/// The one file that holds all the roots, if there is such a file.
fn bundle() -> Option<PathBuf> {
    let named = |name| env::var_os(name).filter(|path| !path.is_empty());
    match (named("SSL_CERT_FILE"), named("SSL_CERT_DIR")) {
        (_, Some(_)) => None,
        (Some(file), None) => Some(file.into()),
        (None, None) => BUNDLES.iter().map(PathBuf::from).find(|bundle| bundle.exists()),
    }
}

/// rustls reads PEM in constant time, for the sake of private keys. These are public, and a cold start waits for them.
fn add_bundle(roots: &mut RootCertStore, bundle: impl Read) -> io::Result<()> {
    let mut bundle = BufReader::with_capacity(32 * 1024, bundle);
    let (mut line, mut encoded, mut decoded, mut is_inside) = (Vec::new(), Vec::new(), Vec::new(), false);
    while bundle.read_until(b'\n', &mut line)? > 0 {
        match line.trim_ascii() {
            b"-----BEGIN CERTIFICATE-----" => {
                encoded.clear();
                is_inside = true;
            }
            b"-----END CERTIFICATE-----" if is_inside => {
                decoded.clear();
                if STANDARD.decode_vec(&encoded, &mut decoded).is_ok() {
                    roots.add_parsable_certificates([CertificateDer::from(decoded.as_slice())]);
                }
                is_inside = false;
            }
            text if is_inside => encoded.extend_from_slice(text),
            _ => {}
        }
        line.clear();
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use rustls::{
        ClientConnection, Connection, ServerConfig, ServerConnection,
        crypto::CryptoProvider,
        pki_types::{PrivateKeyDer, pem::PemObject},
    };

    use super::*;

    fn certificate(name: &str) -> String {
        rcgen::generate_simple_self_signed([name.to_owned()]).unwrap().cert.pem()
    }

    /// FIPS endpoints may have no X25519.
    #[test]
    fn a_server_with_any_one_of_the_key_exchanges_is_reached() {
        for group in [kx_group::X25519, kx_group::SECP256R1, kx_group::SECP384R1] {
            let issued = rcgen::generate_simple_self_signed(["a.example".to_owned()]).unwrap();
            let mut roots = RootCertStore::empty();
            roots.add(issued.cert.der().clone()).unwrap();
            let ours = build(roots).unwrap();
            let provider = CryptoProvider { kx_groups: vec![group], ..CryptoProvider::clone(ours.crypto_provider()) };
            let key = PrivateKeyDer::Pkcs8(issued.signing_key.serialize_der().into());
            let theirs = ServerConfig::builder_with_provider(provider.into()).with_safe_default_protocol_versions();
            let theirs = theirs.unwrap().with_no_client_auth().with_single_cert(vec![issued.cert.der().clone()], key);

            let client = ClientConnection::new(ours.into(), "a.example".try_into().unwrap()).unwrap();
            let server = ServerConnection::new(theirs.unwrap().into()).unwrap();
            let mut ends = [Connection::from(client), Connection::from(server)];
            for _ in 0..6 {
                let mut sent = Vec::new();
                ends[0].write_tls(&mut sent).unwrap();
                if !sent.is_empty() {
                    ends[1].read_tls(&mut sent.as_slice()).unwrap();
                    ends[1].process_new_packets().unwrap();
                }
                ends.reverse();
            }
            assert!(ends.iter().all(|end| !end.is_handshaking()), "{:?}", group.name());
        }
    }

    #[test]
    fn a_bundle_gives_the_roots_that_rustls_finds_in_it_and_skips_what_is_broken() {
        let [first, second, withdrawn] = ["a.example", "b.example", "c.example"].map(certificate);
        let broken = "-----BEGIN CERTIFICATE-----\n!!\n-----END CERTIFICATE-----\n";
        let other_kind = withdrawn.replace("CERTIFICATE", "TRUSTED CERTIFICATE");
        let bundle = format!("# A comment\n{first}{broken}{other_kind}{}", second.trim_end().replace('\n', "\r\n"));

        let (mut ours, mut theirs) = (RootCertStore::empty(), RootCertStore::empty());
        add_bundle(&mut ours, bundle.as_bytes()).unwrap();
        for pem in [first, second] {
            theirs.add(CertificateDer::from_pem_slice(pem.as_bytes()).unwrap()).unwrap();
        }
        assert_eq!(ours.roots, theirs.roots);
    }
}
