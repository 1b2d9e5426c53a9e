//! A throwaway certificate authority and the server certificate that it signs.

use anyhow::Result;
use rcgen::{
    BasicConstraints, CertificateParams, CertifiedIssuer, DnType, ExtendedKeyUsagePurpose, IsCa,
    KeyPair, KeyUsagePurpose,
};

use crate::home::Home;

/// The file in a server's home that clients trust.
pub(crate) const CA: &str = "ca.pem";
/// The file with the certificate for `localhost` and `127.0.0.1`.
pub(crate) const CERTIFICATE: &str = "server.pem";
/// The file with that certificate's private key.
pub(crate) const KEY: &str = "server.key";

/// Writes [`CA`], [`CERTIFICATE`] and [`KEY`] into `home`.
pub(crate) fn issue(home: &Home) -> Result<()> {
    let mut authority = CertificateParams::default();
    authority.distinguished_name.push(DnType::CommonName, "Elements test CA");
    authority.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    authority.key_usages = vec![KeyUsagePurpose::KeyCertSign];
    let authority = CertifiedIssuer::self_signed(authority, KeyPair::generate()?)?;

    let mut server = CertificateParams::new(["localhost".into(), "127.0.0.1".into()])?;
    server.distinguished_name.push(DnType::CommonName, "localhost");
    server.extended_key_usages = vec![ExtendedKeyUsagePurpose::ServerAuth];
    server.use_authority_key_identifier_extension = true;
    let key = KeyPair::generate()?;

    home.write(CA, &authority.pem())?;
    home.write(CERTIFICATE, &server.signed_by(&key, &authority)?.pem())?;
    home.write(KEY, &key.serialize_pem())?;
    Ok(())
}
