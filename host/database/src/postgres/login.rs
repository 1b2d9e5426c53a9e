//! The start of a session: its parameters, and the proof of the password.

use std::os::unix::fs::PermissionsExt;
use std::path::PathBuf;

use fallible_iterator::FallibleIterator;
use postgres_protocol::authentication::md5_hash;
use postgres_protocol::authentication::sasl::{self, ChannelBinding, ScramSha256};
use postgres_protocol::message::backend::Message;
use postgres_protocol::message::frontend;

use super::error::translate;
use super::wire::{Wire, unsendable};
use crate::Error;
use crate::address::{Host, Server};

/// The settings that the lexer and the values rely on. Poolers know these four, and refuse others.
pub(super) const PINNED: [(&str, &str); 4] = [
    ("client_encoding", "UTF8"),
    ("DateStyle", "ISO, MDY"),
    ("TimeZone", "UTC"),
    ("standard_conforming_strings", "on"),
];

/// The number of the session and its secret, with which a statement is cancelled.
pub(super) type Key = (i32, i32);

pub(super) fn application_name(server: &Server) -> &str {
    server.get("application_name").unwrap_or("elements")
}

pub(super) async fn log_in(
    wire: &mut Wire,
    (server, host): (&Server, &Host),
    options: Option<&str>,
    end_point: Option<Vec<u8>>,
) -> Result<Key, Error> {
    let account = ["USER", "LOGNAME"].iter().find_map(|name| std::env::var(name).ok());
    let user = server.get("user").or(account.as_deref()).unwrap_or("postgres");
    let database = server.get("dbname").unwrap_or(user);
    let own =
        [("user", user), ("database", database), ("application_name", application_name(server))];
    let parameters = own.into_iter().chain(PINNED).chain(options.map(|text| ("options", text)));
    frontend::startup_message(parameters, &mut wire.out).map_err(unsendable)?;

    let password = || {
        let given = server.get("password").map(str::to_owned);
        given.or_else(|| from_password_file(host, database, user)).unwrap_or_default()
    };
    let binding = server.get("channel_binding").unwrap_or("prefer");
    let end_point = end_point.filter(|_| binding != "disable");
    let (mut scram, mut is_bound, mut key) = (None, false, (0, 0));
    loop {
        wire.send().await?;
        let message = wire.receive_short().await?;
        let gives_up_binding = matches!(
            message,
            Message::AuthenticationOk
                | Message::AuthenticationCleartextPassword
                | Message::AuthenticationMd5Password(_)
        );
        if binding == "require" && gives_up_binding && !is_bound {
            return Err(unbound());
        }
        let out = &mut wire.out;
        match (message, &mut scram) {
            (Message::AuthenticationCleartextPassword, None) => {
                frontend::password_message(password().as_bytes(), out).map_err(unsendable)?;
            }
            (Message::AuthenticationMd5Password(request), None) => {
                let hash = md5_hash(user.as_bytes(), password().as_bytes(), request.salt());
                frontend::password_message(hash.as_bytes(), out).map_err(unsendable)?;
            }
            (Message::AuthenticationSasl(request), None) => {
                let is_plus = |name| Ok(name == sasl::SCRAM_SHA_256_PLUS);
                let offers_binding = request.mechanisms().any(is_plus).map_err(Error::lost)?;
                let (mechanism, channel) = match end_point.clone() {
                    Some(hash) if offers_binding => {
                        is_bound = true;
                        (sasl::SCRAM_SHA_256_PLUS, ChannelBinding::tls_server_end_point(hash))
                    }
                    _ if binding == "require" => return Err(unbound()),
                    Some(_) => (sasl::SCRAM_SHA_256, ChannelBinding::unrequested()),
                    None => (sasl::SCRAM_SHA_256, ChannelBinding::unsupported()),
                };
                let exchange = scram.insert(ScramSha256::new(password().as_bytes(), channel));
                frontend::sasl_initial_response(mechanism, exchange.message(), out)
                    .map_err(unsendable)?;
            }
            (Message::AuthenticationSaslContinue(challenge), Some(exchange)) => {
                exchange.update(challenge.data()).map_err(Error::lost)?;
                frontend::sasl_response(exchange.message(), out).map_err(unsendable)?;
            }
            (Message::AuthenticationSaslFinal(proof), Some(exchange)) => {
                exchange.finish(proof.data()).map_err(Error::lost)?;
                scram = None;
            }
            // While an exchange is open, the server has not proved that it knows the password.
            (Message::AuthenticationOk, None) => {}
            (Message::BackendKeyData(data), None) => key = (data.process_id(), data.secret_key()),
            (Message::ReadyForQuery(_), None) if is_bound || binding != "require" => {
                return Ok(key);
            }
            (Message::ErrorResponse(report), _) => return Err(translate(&report)),
            _ => return Err(Error::lost("the server asks for a login other than by password")),
        }
    }
}

fn unbound() -> Error {
    Error::lost("the server does not bind the login to TLS, as `channel_binding=require` demands")
}

/// Looks in `PGPASSFILE`, or else in `~/.pgpass`, unless others can read it.
fn from_password_file(host: &Host, database: &str, user: &str) -> Option<String> {
    let named = std::env::var_os("PGPASSFILE").map(PathBuf::from);
    let path = named.or_else(|| Some(std::env::home_dir()?.join(".pgpass")))?;
    path.metadata().ok().filter(|file| file.permissions().mode() & 0o077 == 0)?;
    let (name, port) = match host {
        Host::Tcp(name, port) if !name.is_empty() => (name.as_str(), port.to_string()),
        Host::Tcp(_, port) => ("localhost", port.to_string()),
        Host::Socket(path) => ("localhost", path.extension()?.to_string_lossy().into_owned()),
    };
    find_password(&elements_tls::read_text(&path).ok()?, [name, &port, database, user])
}

fn find_password(file: &str, wanted: [&str; 4]) -> Option<String> {
    file.lines().filter(|line| !line.starts_with('#')).find_map(|line| {
        let (mut fields, mut characters) = (vec![String::new()], line.chars());
        while let Some(character) = characters.next() {
            match character {
                ':' if fields.len() < 5 => fields.push(String::new()),
                '\\' => fields.last_mut()?.extend(characters.next()),
                _ => fields.last_mut()?.push(character),
            }
        }
        let fits = fields.iter().zip(wanted).all(|(field, wanted)| field == "*" || field == wanted);
        fields.into_iter().nth(4).filter(|_| fits)
    })
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_first_line_that_fits_gives_the_password() {
        let file = "# a:*:*:*:no\ndb:5432:other:*:no\ndb:*:bank:a\\:b:x\\\\:y\n*:*:*:*:last";
        let find = |user| super::find_password(file, ["db", "5432", "bank", user]);
        assert_eq!(find("a:b").as_deref(), Some("x\\:y"));
        assert_eq!(find("c").as_deref(), Some("last"));
    }
}
