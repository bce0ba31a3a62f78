//! The `ssl` options of a connection string, with libpq's meanings, but for `require`.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::{fmt, fs};

use native_tls::{Certificate, Protocol, TlsConnector};
use postgres_native_tls::MakeTlsConnector;
use tokio_postgres::config::{SslMode, SslNegotiation};

use super::address::unsupported;
use super::pem;
use crate::{Error, ErrorKind};

#[derive(Clone, Copy, Debug, PartialEq)]
enum Mode {
    Disable,
    Allow,
    Prefer,
    /// Verifies as `VerifyFull` does, which in libpq it does not.
    Require,
    VerifyCa,
    VerifyFull,
}

/// Files are read for each connection, so that they can be renewed.
#[derive(Clone, Default)]
pub(crate) struct Tls {
    mode: Option<Mode>,
    /// These and those in `root_file`, if there are any, replace the system's.
    roots: Vec<Certificate>,
    root_file: Option<PathBuf>,
    certificate_file: Option<PathBuf>,
    key_file: Option<PathBuf>,
    key_password: String,
    oldest_protocol: Option<Protocol>,
    newest_protocol: Option<Protocol>,
    omits_server_name: bool,
    is_direct: bool,
}

impl Tls {
    /// Takes sqlx's names for the options too.
    pub(super) fn set(&mut self, key: &str, value: &str) -> Result<(), String> {
        let path = (!value.is_empty()).then(|| PathBuf::from(value));
        match key {
            "sslmode" | "ssl-mode" => self.mode = Some(one_of(key, value, MODES)?),
            "sslrootcert" | "ssl-root-cert" | "ssl-ca" => self.root_file = path,
            "sslcert" | "ssl-cert" => self.certificate_file = path,
            "sslkey" | "ssl-key" => self.key_file = path,
            "sslpassword" => self.key_password = value.to_owned(),
            "ssl_min_protocol_version" => {
                self.oldest_protocol = Some(one_of(key, value, PROTOCOLS)?)
            }
            "ssl_max_protocol_version" => {
                self.newest_protocol = Some(one_of(key, value, PROTOCOLS)?)
            }
            "sslsni" => self.omits_server_name = one_of(key, value, [("0", true), ("1", false)])?,
            "sslnegotiation" => {
                self.is_direct = one_of(key, value, [("postgres", false), ("direct", true)])?;
            }
            "sslcompression" => {}
            "sslcrl" | "sslcrldir" | "sslcertmode" => return Err(unsupported(key)),
            _ => return Err(format!("unknown option `{key}`")),
        }
        Ok(())
    }

    /// Takes the files that the string does not name from libpq's variables, or from its `folder`.
    pub(super) fn complete(
        &mut self,
        environment: impl Fn(&str) -> Option<OsString>,
        folder: Option<PathBuf>,
    ) -> Result<(), String> {
        let verifies = |mode: &Mode| matches!(mode, Mode::VerifyCa | Mode::VerifyFull);
        // The variable's `require` would be a stricter one here than its author meant.
        let outer_mode =
            environment("PGSSLMODE").and_then(|it| one_of("", it.to_str()?, MODES).ok());
        self.mode = self.mode.or(outer_mode.filter(verifies));

        let in_folder = |name| Some(folder.as_ref()?.join(name)).filter(|path| path.exists());
        let in_variable = |name| environment(name).map(PathBuf::from);
        if self.root_file.is_none() && self.mode.as_ref().is_some_and(verifies) {
            self.root_file = in_variable("PGSSLROOTCERT").or_else(|| in_folder("root.crt"));
        }
        // Pointing the variable at no file is libpq's way to send no certificate.
        let certificate = in_variable("PGSSLCERT").or_else(|| in_folder("postgresql.crt"));
        self.certificate_file =
            self.certificate_file.take().or(certificate.filter(|it| it.exists()));
        let key = in_variable("PGSSLKEY").or_else(|| in_folder("postgresql.key"));
        self.key_file = self.key_file.take().or(key);
        if self.root_file.take_if(|file| file == Path::new("system")).is_some() {
            let mode = *self.mode.get_or_insert(Mode::VerifyFull);
            if !matches!(mode, Mode::Require | Mode::VerifyFull) {
                return Err("sslrootcert=system needs sslmode=verify-full".to_owned());
            }
        }
        Ok(())
    }

    pub(crate) fn demand_roots(&mut self, roots: Vec<Certificate>) {
        self.roots.extend(roots);
        if !matches!(self.mode(), Mode::VerifyCa | Mode::VerifyFull) {
            self.mode = Some(Mode::Require);
        }
    }

    /// The second is for a server that refuses the first.
    pub(super) fn attempts(&self) -> &'static [SslMode] {
        match self.mode() {
            Mode::Disable => &[SslMode::Disable],
            Mode::Allow => &[SslMode::Disable, SslMode::Require],
            Mode::Prefer => &[SslMode::Prefer, SslMode::Disable],
            Mode::Require | Mode::VerifyCa | Mode::VerifyFull => &[SslMode::Require],
        }
    }

    pub(super) fn negotiation(&self) -> SslNegotiation {
        if self.is_direct { SslNegotiation::Direct } else { SslNegotiation::Postgres }
    }

    /// What to add to the error of a failed handshake.
    pub(super) fn advice(&self) -> &'static str {
        match self.mode() {
            Mode::Require => {
                ". Unlike in libpq, sslmode=require verifies the certificate and the host name: \
                 name the authority with sslrootcert=FILE, add sslmode=verify-ca to accept any \
                 host name, or use sslmode=prefer to encrypt without verifying"
            }
            Mode::VerifyCa | Mode::VerifyFull if !self.has_own_roots() => {
                ". Name a private authority with sslrootcert=FILE"
            }
            _ => "",
        }
    }

    pub(super) fn connector(&self) -> Result<MakeTlsConnector, Error> {
        let mut tls = TlsConnector::builder();
        postgres_native_tls::set_postgresql_alpn(&mut tls);
        let (mode, has_own_roots) = (self.mode(), self.has_own_roots());
        let is_optional = matches!(mode, Mode::Disable | Mode::Allow | Mode::Prefer);
        // Whoever could forge a certificate could as well refuse TLS, which these modes accept.
        tls.danger_accept_invalid_certs(is_optional && !has_own_roots);
        // Anyone can get a certificate from a public authority, so then the name must match too.
        tls.danger_accept_invalid_hostnames(is_optional || mode == Mode::VerifyCa && has_own_roots);
        tls.disable_built_in_roots(has_own_roots).use_sni(!self.omits_server_name);
        tls.min_protocol_version(self.oldest_protocol.or(Some(Protocol::Tlsv12)));
        tls.max_protocol_version(self.newest_protocol);
        let mut roots = self.roots.clone();
        if let Some(file) = self.root_file.as_ref().filter(|_| mode != Mode::Disable) {
            roots.extend(read("sslrootcert", file, pem::authorities)?);
        }
        for root in roots {
            tls.add_root_certificate(root);
        }
        if let Some(file) = self.certificate_file.as_ref().filter(|_| mode != Mode::Disable) {
            let chain = read("sslcert", file, pem::chain)?;
            let identity = |key: &[u8]| pem::identity(&chain, key, &self.key_password);
            tls.identity(read("sslkey", self.key_file.as_ref().unwrap_or(file), identity)?);
        }
        let failed = |cause| Error::caused(ErrorKind::Config, "cannot set up TLS", &cause);
        tls.build().map(MakeTlsConnector::new).map_err(failed)
    }

    fn mode(&self) -> Mode {
        self.mode.unwrap_or(Mode::Prefer)
    }

    fn has_own_roots(&self) -> bool {
        !self.roots.is_empty() || self.root_file.is_some()
    }
}

/// Leaves out the key's password.
impl fmt::Debug for Tls {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Tls")
            .field("mode", &self.mode())
            .field("root_file", &self.root_file)
            .field("certificate_file", &self.certificate_file)
            .finish_non_exhaustive()
    }
}

const MODES: [(&str, Mode); 6] = [
    ("disable", Mode::Disable),
    ("allow", Mode::Allow),
    ("prefer", Mode::Prefer),
    ("require", Mode::Require),
    ("verify-ca", Mode::VerifyCa),
    ("verify-full", Mode::VerifyFull),
];

const PROTOCOLS: [(&str, Protocol); 4] = [
    ("TLSv1", Protocol::Tlsv10),
    ("TLSv1.1", Protocol::Tlsv11),
    ("TLSv1.2", Protocol::Tlsv12),
    ("TLSv1.3", Protocol::Tlsv13),
];

fn one_of<T: Copy, const N: usize>(
    key: &str,
    value: &str,
    choices: [(&str, T); N],
) -> Result<T, String> {
    let chosen = choices.iter().find(|(name, _)| name.eq_ignore_ascii_case(value));
    let names = || choices.map(|(name, _)| name).join(", ");
    chosen.map(|(_, choice)| *choice).ok_or_else(|| format!("`{key}` must be one of {}", names()))
}

fn read<T>(
    option: &str,
    file: &Path,
    parse: impl FnOnce(&[u8]) -> Result<T, pem::Failure>,
) -> Result<T, Error> {
    let parsed = fs::read(file).map_err(pem::Failure::from).and_then(|bytes| parse(&bytes));
    parsed.map_err(|cause| {
        Error::new(ErrorKind::Config, format!("cannot use {option} {}: {cause}", file.display()))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn files_come_from_the_string_then_the_environment_then_the_home_folder() {
        let folder = tempfile::tempdir().unwrap();
        for name in ["root.crt", "postgresql.crt", "postgresql.key"] {
            fs::write(folder.path().join(name), "").unwrap();
        }
        let completed = |mode| {
            let mut tls = Tls::default();
            tls.set("sslmode", mode).and_then(|()| tls.set("sslcert", "named")).unwrap();
            let environment = |name: &str| (name != "PGSSLROOTCERT").then(|| "variable".into());
            tls.complete(environment, Some(folder.path().to_owned())).unwrap();
            [tls.certificate_file, tls.key_file, tls.root_file]
        };
        let expected = ["named".into(), "variable".into(), folder.path().join("root.crt")];
        assert_eq!(completed("verify-full"), expected.map(Some));
        assert_eq!(completed("require")[2], None, "it trusts the system's authorities");
    }

    #[test]
    fn the_environment_demands_nothing_that_libpq_would_not() {
        for (outer, expected) in [("verify-ca", Mode::VerifyCa), ("require", Mode::Prefer)] {
            let mut tls = Tls::default();
            tls.complete(|_| Some(outer.into()), None).unwrap();
            assert_eq!((tls.mode(), tls.certificate_file), (expected, None));
        }
    }
}
