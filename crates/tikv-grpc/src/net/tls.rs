//! Mutual TLS from PEM files, as TiDB, PD and TiKV are configured for it.

use std::fmt::Display;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use tokio_rustls::rustls::crypto::{CryptoProvider, ring};
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_rustls::rustls::server::WebPkiClientVerifier;
use tokio_rustls::rustls::{ClientConfig, RootCertStore, ServerConfig};

use crate::GrpcError;

/// The files of one side of mutual TLS. Each side accepts only certificates that the authority has signed.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Tls {
    authority: PathBuf,
    certificate: PathBuf,
    key: PathBuf,
}

impl Tls {
    /// The PEM files of the cluster's certificate authority, and of this side's certificate and private key.
    pub fn new(authority: impl AsRef<Path>, certificate: impl AsRef<Path>, key: impl AsRef<Path>) -> Self {
        Self {
            authority: authority.as_ref().into(),
            certificate: certificate.as_ref().into(),
            key: key.as_ref().into(),
        }
    }

    pub(super) fn client(&self) -> Result<ClientConfig, GrpcError> {
        let builder = ClientConfig::builder_with_provider(provider()).with_safe_default_protocol_versions();
        let builder = builder.map_err(unusable(&self.certificate))?.with_root_certificates(self.roots()?);
        builder
            .with_client_auth_cert(certificates(&self.certificate)?, self.private_key()?)
            .map_err(unusable(&self.key))
    }

    pub(crate) fn server(&self) -> Result<Arc<ServerConfig>, GrpcError> {
        let verifier =
            WebPkiClientVerifier::builder_with_provider(Arc::new(self.roots()?), provider()).build();
        let builder = ServerConfig::builder_with_provider(provider()).with_safe_default_protocol_versions();
        let mut config = builder
            .map_err(unusable(&self.certificate))?
            .with_client_cert_verifier(verifier.map_err(unusable(&self.authority))?)
            .with_single_cert(certificates(&self.certificate)?, self.private_key()?)
            .map_err(unusable(&self.key))?;
        // A client that offers both wants the status port, which speaks HTTP/1.1. gRPC clients offer only h2.
        config.alpn_protocols = vec![b"http/1.1".to_vec(), b"h2".to_vec()];
        Ok(Arc::new(config))
    }

    fn roots(&self) -> Result<RootCertStore, GrpcError> {
        let mut roots = RootCertStore::empty();
        for certificate in certificates(&self.authority)? {
            roots.add(certificate).map_err(unusable(&self.authority))?;
        }
        Ok(roots)
    }

    fn private_key(&self) -> Result<PrivateKeyDer<'static>, GrpcError> {
        let text = std::fs::read(&self.key).map_err(unusable(&self.key))?;
        // The parser's own message may quote a line of the key.
        PrivateKeyDer::from_pem_slice(&text)
            .map_err(|_| unusable(&self.key)("it holds no private key in PEM form"))
    }
}

// rustls prefers a provider with post-quantum key exchange, which would add a large C library to the build.
#[allow(deprecated)]
fn provider() -> Arc<CryptoProvider> {
    Arc::new(ring::default_provider())
}

fn certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>, GrpcError> {
    let text = std::fs::read(path).map_err(unusable(path))?;
    let found = CertificateDer::pem_slice_iter(&text).collect::<Result<Vec<_>, _>>().ok();
    found
        .filter(|found| !found.is_empty())
        .ok_or_else(|| unusable(path)("it holds no certificate in PEM form"))
}

fn unusable<E: Display>(path: &Path) -> impl FnOnce(E) -> GrpcError {
    move |cause| GrpcError::Options(format!("cannot use {} for TLS: {cause}", path.display()))
}
