//! `auth`: who a request comes from, and whether they may send it.

mod jwks;
mod jwt;
mod rules;

use std::collections::HashMap;
use std::path::PathBuf;
use std::sync::Arc;

use elements_provision::Diagnostics;
use elements_runtime::Setup;
use elements_scope::{Caller, Failure};
use http::header::{AUTHORIZATION, WWW_AUTHENTICATE};
use http::request::Parts;
use http::{HeaderMap, HeaderName, Method};
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Map, Value, json};
use sha2::{Digest, Sha256};

use self::jwt::{Jwt, JwtConfig};
pub(super) use self::rules::Access;
use self::rules::{RuleConfig, Rules};
use super::pattern::Reading;
use super::problem::Problem;
use super::routes::Route;

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case", deny_unknown_fields)]
pub(super) struct AuthConfig {
    /// The callers that send a key.
    #[serde(default)]
    api_keys: Vec<KeyConfig>,
    /// The header that carries it. Default: `x-api-key`.
    api_key_header: Option<String>,
    /// Accepts JSON Web Tokens as bearer tokens.
    jwt: Option<JwtConfig>,
    /// The callers that show a client certificate.
    #[serde(default)]
    certificates: Vec<HolderConfig>,
    /// The first that matches counts. Without one, the caller must be known.
    #[serde(default)]
    rules: Vec<RuleConfig>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case", deny_unknown_fields)]
struct KeyConfig {
    /// What atoms know the caller as.
    #[schemars(length(min = 1))]
    name: String,
    /// The key, of at least 16 characters.
    secret: String,
    /// What the caller may do.
    #[serde(default)]
    roles: Vec<String>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case", deny_unknown_fields)]
struct HolderConfig {
    /// The common name in the certificate.
    #[schemars(length(min = 1))]
    name: String,
    /// What the caller may do.
    #[serde(default)]
    roles: Vec<String>,
}

pub(super) struct Auth {
    /// By the SHA-256 of the key, so that the time of a lookup tells nothing about any key.
    keys: HashMap<[u8; 32], Arc<Caller>>,
    key_header: HeaderName,
    jwt: Option<Jwt>,
    holders: Vec<HolderConfig>,
    rules: Rules,
}

impl Auth {
    pub(super) fn new(
        config: AuthConfig,
        asks_for_certificates: bool,
        setup: &Setup<'_>,
        errors: &mut Diagnostics,
    ) -> Self {
        let AuthConfig { api_keys, api_key_header, jwt, certificates, rules } = config;
        let mut refuse = |path: &[&str], problem: &str, help: &str| {
            errors.push(setup.error(&[&["auth"], path].concat(), problem).help(help));
        };
        if api_keys.is_empty() && jwt.is_none() && certificates.is_empty() {
            refuse(
                &[],
                "no caller could prove who it is",
                "add `api-keys`, `jwt` or `certificates`",
            );
        }
        if !certificates.is_empty() && !asks_for_certificates {
            refuse(
                &["certificates"],
                "no client is asked for one",
                "set `tls.client-certificates`",
            );
        }
        let key_header = api_key_header.as_deref().unwrap_or("x-api-key").parse().ok();
        let key_header = key_header.filter(|name| name != AUTHORIZATION).unwrap_or_else(|| {
            refuse(
                &["api-key-header"],
                "a key cannot go in this header",
                "write it like `x-api-key`",
            );
            AUTHORIZATION
        });
        let mut keys = HashMap::new();
        for (index, KeyConfig { name, secret, roles }) in api_keys.into_iter().enumerate() {
            let (scheme, claims) = ("api-key".to_owned(), "{}".to_owned());
            let (caller, at) = (
                Caller { name, scheme, roles, claims },
                ["api-keys", &index.to_string(), "secret"],
            );
            if secret.len() < 16 || !secret.bytes().all(|byte| byte.is_ascii_graphic()) {
                let help = "make one with `openssl rand -hex 32`";
                refuse(&at, "a key is 16 or more ASCII characters, without spaces", help);
            } else if keys.insert(Sha256::digest(secret).into(), Arc::new(caller)).is_some() {
                refuse(&at, "an earlier caller has the same key", "give each its own");
            }
        }
        let jwt = jwt.and_then(|jwt| Jwt::new(jwt, setup).map_err(|error| errors.push(error)).ok());
        Self {
            keys,
            key_header,
            jwt,
            holders: certificates,
            rules: Rules::new(rules, setup, errors),
        }
    }

    pub(super) fn check(&self, routes: &[Arc<Route>], errors: &mut Diagnostics) {
        self.rules.check(routes, errors);
    }

    pub(super) fn access_to(&self, route: &Route) -> &Access {
        self.rules.access_to(route)
    }

    pub(super) fn files(&self) -> Option<PathBuf> {
        self.jwt.as_ref()?.file.clone()
    }

    pub(super) async fn start(&self) -> Result<(), Failure> {
        match &self.jwt {
            Some(jwt) => jwt.start().await,
            None => Ok(()),
        }
    }

    /// The caller, if the request may go on. It must be allowed in every reading of its path.
    pub(super) async fn admit(
        &self,
        head: &mut Parts,
        readings: &[Reading],
        holder: Option<&Caller>,
    ) -> Result<Option<Arc<Caller>>, Problem> {
        let caller = self.identify(&mut head.headers, holder).await;
        let caller = caller.map_err(|cause| self.challenge(cause, true))?;
        for reading in readings {
            let access = self.rules.access(&head.method, reading).unwrap_or(&Access::Known);
            self.demand(access, caller.as_deref())?;
        }
        Ok(caller)
    }

    /// For the file at `path`, which answers an admitted request for another. Only a rule counts, so
    /// that a public `/` needs no second rule for its index.
    pub(super) fn admit_to_file(
        &self,
        method: &Method,
        path: &str,
        caller: Option<&Caller>,
    ) -> Result<(), Problem> {
        let readings = Reading::all_of(path);
        let mut asked = readings.iter().filter_map(|reading| self.rules.access(method, reading));
        asked.try_for_each(|access| self.demand(access, caller))
    }

    fn demand(&self, access: &Access, caller: Option<&Caller>) -> Result<(), Problem> {
        match (access, caller) {
            (Access::Public, _) | (Access::Known, Some(_)) => Ok(()),
            (_, None) => Err(self.challenge("this needs credentials", false)),
            (Access::OneOf(roles), Some(caller)) => {
                let has_one = roles.iter().any(|role| caller.roles.contains(role));
                has_one
                    .then_some(())
                    .ok_or_else(|| Problem::new(403, format!("this needs {access}")))
            }
        }
    }

    /// Wrong credentials are an error even where none are needed, so that the client learns of it.
    async fn identify(
        &self,
        headers: &mut HeaderMap,
        holder: Option<&Caller>,
    ) -> Result<Option<Arc<Caller>>, &'static str> {
        let keys = headers.get_all(&self.key_header).iter().filter(|_| !self.keys.is_empty());
        let tokens = headers.get_all(AUTHORIZATION).iter().filter_map(|value| {
            let (scheme, token) = value.to_str().ok()?.split_once(' ')?;
            Some((self.jwt.as_ref()?, token.trim()))
                .filter(|_| scheme.eq_ignore_ascii_case("bearer"))
        });
        match (&keys.collect::<Vec<_>>()[..], &tokens.collect::<Vec<_>>()[..]) {
            ([], []) => Ok(holder.and_then(|holder| {
                let listed = self.holders.iter().find(|listed| listed.name == holder.name)?;
                Some(Arc::new(Caller { roles: listed.roles.clone(), ..holder.clone() }))
            })),
            ([key], []) => {
                let caller = self.keys.get::<[u8; 32]>(&Sha256::digest(key).into());
                // An atom must not learn a key with which it could act as the caller.
                headers.remove(&self.key_header);
                caller.cloned().map(Some).ok_or("the API key is not known")
            }
            ([], [(jwt, token)]) => Ok(Some(Arc::new(jwt.verify(token).await?))),
            _ => Err("a request may have one key or one token"),
        }
    }

    fn challenge(&self, detail: &str, is_invalid: bool) -> Problem {
        let challenge = match &self.jwt {
            Some(_) if is_invalid => "Bearer error=\"invalid_token\"".to_owned(),
            Some(_) => "Bearer".to_owned(),
            None if self.keys.is_empty() => "Certificate".to_owned(),
            None => format!("ApiKey header=\"{}\"", self.key_header),
        };
        Problem::new(401, detail).with_header(WWW_AUTHENTICATE, challenge)
    }

    /// As OpenAPI's security schemes.
    pub(super) fn schemes(&self) -> Map<String, Value> {
        let all = [
            (
                !self.keys.is_empty(),
                "api-key",
                json!({"type": "apiKey", "in": "header", "name": self.key_header.as_str()}),
            ),
            (
                self.jwt.is_some(),
                "jwt",
                json!({"type": "http", "scheme": "bearer", "bearerFormat": "JWT"}),
            ),
            (!self.holders.is_empty(), "certificate", json!({"type": "mutualTLS"})),
        ];
        all.into_iter()
            .filter(|(is_on, ..)| *is_on)
            .map(|(_, name, scheme)| (name.to_owned(), scheme))
            .collect()
    }
}
