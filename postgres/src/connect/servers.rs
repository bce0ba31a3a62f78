//! Tries an address's servers in turn, for one that takes writes.

use std::error::Error as _;
use std::io;

use postgres_native_tls::MakeTlsConnector;
use tokio_postgres::Client;
use tokio_postgres::config::{SslMode, TargetSessionAttrs};
use tokio_postgres::error::SqlState;

use super::address::{Address, Server};
use super::{CANNOT_CONNECT, Connection, within};
use crate::{Error, ErrorKind};

type Connected = (Client, Connection);

pub(super) async fn connect(address: &Address) -> Result<Connected, Error> {
    let tls = address.tls.connector()?;
    let wanted = address.config.get_target_session_attrs();
    let is_any = wanted == TargetSessionAttrs::Any;
    let (mut read_only, mut failures) = (Vec::new(), Vec::new());
    for server in &address.servers {
        let session = if is_any { TargetSessionAttrs::ReadWrite } else { wanted };
        match connect_to(address, server, session, &tls).await {
            Ok(Some(connected)) => return Ok(connected),
            Ok(None) if is_any => read_only.push(server),
            Ok(None) => failures.push(format!("{} fails target_session_attrs", server.host)),
            Err(error) => failures.push(error.to_string()),
        }
    }
    // It may be the role that is read-only, and not the server. The listener can tell.
    for server in read_only {
        match connect_to(address, server, wanted, &tls).await {
            Ok(Some(connected)) => return Ok(connected),
            outcome => failures.extend(outcome.err().map(|error| error.to_string())),
        }
    }
    Err(Error::new(ErrorKind::Database, failures.join("; ")))
}

/// `None` if the server gives another sort of `session`.
async fn connect_to(
    address: &Address,
    server: &Server,
    session: TargetSessionAttrs,
    tls: &MakeTlsConnector,
) -> Result<Option<Connected>, Error> {
    let Server { host, ip, port } = server;
    let mut config = address.config.clone();
    config.host(host).port(*port).target_session_attrs(session);
    config.ssl_negotiation(address.tls.negotiation());
    ip.map(|ip| config.hostaddr(ip));
    let is_local_socket = host.starts_with('/') && ip.is_none();
    let modes = if is_local_socket { &[SslMode::Disable] } else { address.tls.attempts() };

    let what = format!("{CANNOT_CONNECT} to {host}, port {port}");
    let attempts = async {
        let mut message = what.clone();
        for &mode in modes {
            let error = match config.ssl_mode(mode).connect(tls.clone()).await {
                Ok((client, connection)) => return Ok(Some((client, Connection::new(connection)))),
                Err(error) if is_other_session(&error) => return Ok(None),
                Err(error) => error,
            };
            message = Error::caused(ErrorKind::Database, &message, &error).to_string();
            if failed_handshake(&error) {
                message += address.tls.advice();
            } else if error.code().is_none_or(|code| *code == SqlState::INVALID_PASSWORD) {
                // Changing the encryption would not help.
                break;
            }
        }
        Err(Error::new(ErrorKind::Database, message))
    };
    within(address.connect_timeout, &what, attempts).await
}

/// The client library marks this only by an I/O error that did not come from the system.
fn is_other_session(error: &tokio_postgres::Error) -> bool {
    let cause = error.source().and_then(|cause| cause.downcast_ref::<io::Error>());
    cause.is_some_and(|it| {
        it.kind() == io::ErrorKind::PermissionDenied && it.raw_os_error().is_none()
    })
}

fn failed_handshake(error: &tokio_postgres::Error) -> bool {
    error.source().is_some_and(|cause| cause.is::<native_tls::Error>())
}
