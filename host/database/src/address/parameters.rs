//! The parameters of a server's URL, in the spellings of the clients and services that write them.

use std::collections::BTreeMap;

use percent_encoding::percent_decode_str;

use crate::Dialect;

/// The spellings of each parameter. The code knows it by the first.
const SHARED: &[&[&str]] = &[
    &["sslmode", "ssl-mode", "ssl_mode", "ssl", "tls", "usessl", "sslaccept"],
    &["ssl-ca", "sslrootcert", "ssl-root-cert", "sslca", "ssl_ca"],
    &["sslcert", "ssl-cert", "ssl_cert"],
    &["sslkey", "ssl-key", "ssl_key"],
    &["user"],
    &["password"],
    &["connect_timeout", "connect-timeout"],
    &["charset", "client_encoding", "characterencoding"],
];
const POSTGRES: &[&[&str]] = &[
    &["host"],
    &["port"],
    &["dbname"],
    &["application_name", "applicationname"],
    &["options"],
    &["search_path", "schema", "currentschema"],
    &["channel_binding", "channelbinding"],
    &["sslnegotiation"],
    &["gssencmode"],
    &["target_session_attrs"],
    &["keepalives"],
    &["keepalives_idle"],
    &["pgbouncer"],
    // Supabase adds these as labels. They ask nothing of a client.
    &["supa", "workaround"],
];
const MYSQL: &[&[&str]] = &[
    &["socket", "unix_socket", "socketpath"],
    &["collation"],
    &["servertimezone", "connectiontimezone"],
    &["allowcleartextpasswords", "enable-cleartext-plugin"],
];

/// What PostgreSQL's clients take from the environment where the URL is silent.
const POSTGRES_VARIABLES: [(&str, &str); 11] = [
    ("PGHOST", "host"),
    ("PGPORT", "port"),
    ("PGUSER", "user"),
    ("PGPASSWORD", "password"),
    ("PGDATABASE", "dbname"),
    ("PGSSLMODE", "sslmode"),
    ("PGSSLROOTCERT", "ssl-ca"),
    ("PGSSLCERT", "sslcert"),
    ("PGSSLKEY", "sslkey"),
    ("PGAPPNAME", "application_name"),
    ("PGOPTIONS", "options"),
];

pub(super) type Parameters = BTreeMap<&'static str, String>;

fn known(dialect: Dialect) -> impl Iterator<Item = &'static &'static [&'static str]> {
    SHARED.iter().chain(if dialect == Dialect::Postgres { POSTGRES } else { MYSQL })
}

pub(super) fn names(dialect: Dialect) -> String {
    Vec::from_iter(known(dialect).map(|spellings| spellings[0])).join(", ")
}

/// The error is the name of a parameter that is not known.
pub(super) fn read(dialect: Dialect, query: &str) -> Result<Parameters, String> {
    let mut parameters = Parameters::new();
    for (name, value) in url::form_urlencoded::parse(query.as_bytes()) {
        let spelled = name.to_ascii_lowercase();
        let Some(&&[known, ..]) = known(dialect).find(|names| names.contains(&spelled.as_str()))
        else {
            return Err(name.into_owned());
        };
        // A plain switch for TLS says less than a mode does.
        if !(["ssl", "tls", "usessl"].contains(&spelled.as_str()) && parameters.contains_key(known))
        {
            // Unlike the others, JDBC's switch does not ask for the certificate to be verified.
            let only_encrypts = spelled == "usessl" && value.eq_ignore_ascii_case("true");
            parameters
                .insert(known, if only_encrypts { "required".into() } else { value.into_owned() });
        }
    }
    Ok(parameters)
}

pub(super) fn add_environment(parameters: &mut Parameters) {
    for (variable, name) in POSTGRES_VARIABLES {
        if let Some(value) = std::env::var(variable).ok().filter(|value| !value.is_empty()) {
            parameters.entry(name).or_insert(value);
        }
    }
}

pub(super) fn decode(text: &str) -> String {
    percent_decode_str(text).decode_utf8_lossy().into_owned()
}
