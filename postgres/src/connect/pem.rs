//! Reads certificates and private keys.

use native_tls::{Certificate, Identity};

pub(crate) type Failure = Box<dyn std::error::Error>;

pub(crate) fn authorities(pem: &[u8]) -> Result<Vec<Certificate>, Failure> {
    let certificates = Certificate::stack_from_pem(pem)?;
    if certificates.is_empty() {
        return Err("expected certificates in PEM form".into());
    }
    Ok(certificates)
}

/// A client's certificate and any intermediate ones.
pub(super) fn chain(pem: &[u8]) -> Result<Vec<u8>, Failure> {
    authorities(pem).map(|_| pem.to_vec())
}

pub(super) fn identity(chain: &[u8], key: &[u8], password: &str) -> Result<Identity, Failure> {
    Ok(Identity::from_pkcs8(chain, &as_pkcs8(key, password)?)?)
}

/// Takes what libpq takes: PEM or DER, in any of OpenSSL's formats, encrypted or not.
#[cfg(not(any(windows, target_vendor = "apple")))]
fn as_pkcs8(key: &[u8], password: &str) -> Result<Vec<u8>, Failure> {
    use openssl::pkey::PKey;

    // With a callback, OpenSSL never asks on the terminal.
    let supply = |buffer: &mut [u8]| {
        let length = password.len().min(buffer.len());
        buffer[..length].copy_from_slice(&password.as_bytes()[..length]);
        Ok(length)
    };
    let key = PKey::private_key_from_pem_callback(key, supply)
        .or_else(|_| PKey::private_key_from_der(key))
        .or_else(|_| PKey::private_key_from_pkcs8_callback(key, supply))
        .map_err(|_| "expected a private key, with the right sslpassword if it is encrypted")?;
    Ok(key.private_key_to_pem_pkcs8()?)
}

#[cfg(any(windows, target_vendor = "apple"))]
fn as_pkcs8(key: &[u8], _password: &str) -> Result<Vec<u8>, Failure> {
    if !key.starts_with(b"-----BEGIN PRIVATE KEY-----") {
        return Err("expected a key as `openssl pkcs8 -topk8 -nocrypt` writes it".into());
    }
    Ok(key.to_vec())
}
