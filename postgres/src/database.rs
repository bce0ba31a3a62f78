//! How to reach the server.

use std::fmt;
use std::time::Duration;

use native_tls::{Certificate, TlsConnector};
use postgres_native_tls::{MakeTlsConnector, TlsStream};
use tokio_postgres::config::SslMode;
use tokio_postgres::{Client, Config, Socket};

use crate::{Error, ErrorKind};

pub(crate) type Connection = tokio_postgres::Connection<Socket, TlsStream<Socket>>;

const DEFAULT_CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
const DEFAULT_MAX_STALENESS: Duration = Duration::from_secs(3);

/// How to reach a PostgreSQL primary (version 14 or later), and how long to trust it in silence.
#[derive(Clone)]
pub struct Database {
    config: Config,
    /// If there are any, they replace the system's.
    roots: Vec<Certificate>,
    pub(crate) max_staleness: Duration,
}

impl Database {
    /// Takes a URL (`postgres://user:password@host/name`) or `key=value` pairs. Nothing connects yet.
    ///
    /// It must lead to the primary, directly or through a pooler in session mode. `sslmode=require`
    /// demands TLS, and verifies the certificate and the host name, as `verify-full` does in libpq.
    /// `prefer`, the default, encrypts if the server can but verifies nothing; `disable` does neither.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::Config`] if the string is malformed.
    pub fn new(connection_string: &str) -> Result<Self, Error> {
        let mut config: Config = connection_string.parse().map_err(|cause| {
            let hint = ["sslmode=verify", "sslrootcert"].map(|key| connection_string.contains(key));
            let what = if hint.contains(&true) {
                "to verify the server, use sslmode=require and Database::root_certificates"
            } else {
                "cannot use the database's address"
            };
            Error::caused(ErrorKind::Config, what, &cause)
        })?;
        if config.get_application_name().is_none() {
            config.application_name("farsight");
        }
        if config.get_connect_timeout().is_none() {
            config.connect_timeout(DEFAULT_CONNECT_TIMEOUT);
        }
        Ok(Self { config, roots: Vec::new(), max_staleness: DEFAULT_MAX_STALENESS })
    }

    /// Demands TLS, whatever `sslmode` says, and trusts these authorities in place of the system's.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::Config`] if `pem` holds no certificate, or a malformed one.
    pub fn root_certificates(mut self, pem: &[u8]) -> Result<Self, Error> {
        const WHAT: &str = "expected root certificates in PEM form";
        let roots = Certificate::stack_from_pem(pem)
            .map_err(|cause| Error::caused(ErrorKind::Config, WHAT, &cause))?;
        if roots.is_empty() {
            return Err(Error::new(ErrorKind::Config, WHAT));
        }
        self.roots.extend(roots);
        self.config.ssl_mode(SslMode::Require);
        Ok(self)
    }

    /// The [staleness bound](crate#the-staleness-bound): 3 seconds by default, and an hour at most.
    ///
    /// Heartbeats go out three times as often. A bound that their round trip cannot meet keeps the
    /// cache off.
    #[must_use]
    pub fn max_staleness(mut self, bound: Duration) -> Self {
        self.max_staleness = bound.min(Duration::from_secs(3600));
        self
    }

    /// The client works only while the connection is polled.
    pub(crate) async fn connect(&self) -> Result<(Client, Connection), Error> {
        self.step("cannot connect", self.config.connect(self.tls()?)).await
    }

    /// Runs one step of setting up, which a silent server must not hold up for ever.
    pub(crate) async fn step<T>(
        &self,
        what: &str,
        step: impl Future<Output = Result<T, tokio_postgres::Error>>,
    ) -> Result<T, Error> {
        // The client gives each host this long in turn.
        let per_host = *self.config.get_connect_timeout().unwrap_or(&DEFAULT_CONNECT_TIMEOUT);
        let limit = per_host.saturating_mul(self.config.get_hosts().len().max(1) as u32);
        let late = |_| Error::new(ErrorKind::Database, format!("{what}: no answer in {limit:?}"));
        tokio::time::timeout(limit, step).await.map_err(late)?.map_err(Error::database(what))
    }

    fn tls(&self) -> Result<MakeTlsConnector, Error> {
        let mut tls = TlsConnector::builder();
        postgres_native_tls::set_postgresql_alpn(&mut tls);
        // Whoever could forge a certificate could as well refuse TLS, which `prefer` accepts.
        let unverified = matches!(self.config.get_ssl_mode(), SslMode::Disable | SslMode::Prefer);
        tls.danger_accept_invalid_certs(unverified);
        tls.disable_built_in_roots(!self.roots.is_empty());
        for root in &self.roots {
            tls.add_root_certificate(root.clone());
        }
        let failed = |cause| Error::caused(ErrorKind::Config, "cannot set up TLS", &cause);
        tls.build().map(MakeTlsConnector::new).map_err(failed)
    }
}

/// The error that stands for a connection's end.
pub(crate) fn closed(outcome: Result<(), tokio_postgres::Error>) -> Error {
    const WHAT: &str = "lost the connection";
    outcome.err().map_or_else(|| Error::new(ErrorKind::Database, WHAT), Error::database(WHAT))
}

impl fmt::Debug for Database {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        // `Config` hides the password.
        f.debug_struct("Database")
            .field("config", &self.config)
            .field("max_staleness", &self.max_staleness)
            .finish_non_exhaustive()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bad_settings_name_their_cause() {
        let message = |text| Database::new(text).unwrap_err().to_string();
        assert!(message("host=localhost port=many").contains("port"));
        assert!(message("postgres://localhost?sslmode=verify-full").contains("sslmode=require"));
        let no_roots = Database::new("host=localhost").unwrap().root_certificates(b"text");
        assert_eq!(no_roots.unwrap_err().kind(), ErrorKind::Config);
    }

    #[test]
    fn the_password_is_never_shown() {
        let shown = format!("{:?}", Database::new("postgres://app:sesame@localhost").unwrap());
        assert!(shown.contains("app") && !shown.contains("sesame"), "{shown}");
    }
}
