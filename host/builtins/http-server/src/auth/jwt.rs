//! JSON Web Tokens.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use elements_provision::Diagnostic;
use elements_runtime::{Setup, tls};
use elements_scope::{Caller, Failure, Kind};
use jsonwebtoken::errors::ErrorKind;
use jsonwebtoken::{Algorithm, DecodingKey, Header, Validation, decode, decode_header};
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Map, Value};

use super::jwks::{self, Published};
use elements_runtime::quantity::Span;

const LONGEST_TOKEN: usize = 16 << 10;
const WRONGLY_SIGNED: &str = "the token is not signed with a known key";

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case", deny_unknown_fields)]
pub(super) struct JwtConfig {
    /// A shared key of at least 32 bytes.
    secret: Option<String>,
    /// A PEM file with an RSA, P-256, P-384 or Ed25519 public key.
    public_key: Option<String>,
    /// The URL or the file of a JSON Web Key Set.
    jwks: Option<String>,
    /// A PEM file with the authorities to trust for that URL. Default: the system's.
    authorities: Option<String>,
    /// What `iss` must be. Default: anything.
    issuer: Option<String>,
    /// What `aud` must hold. Default: a token must have none.
    audience: Option<String>,
    /// The claim with the roles, such as `scope` or `realm_access.roles`. Default: `roles`.
    roles_claim: Option<String>,
    /// How far the issuer's clock may be off. Default: not at all.
    leeway: Option<Span>,
}

pub(super) struct Key {
    pub(super) id: Option<String>,
    /// The only one that it is for, if its issuer has said so.
    pub(super) algorithm: Option<Algorithm>,
    pub(super) key: DecodingKey,
}

impl Key {
    /// The key decides on the family of algorithms, or a public key could pass for a shared one.
    pub(super) fn fits(&self, header: &Header) -> bool {
        self.key.family() == header.alg.family()
            && self.algorithm.is_none_or(|algorithm| algorithm == header.alg)
            && (self.id.is_none() || header.kid.is_none() || self.id == header.kid)
    }
}

enum Keys {
    Fixed(Arc<[Key]>),
    Published(Arc<Published>),
}

pub(super) struct Jwt {
    keys: Keys,
    pub(super) file: Option<PathBuf>,
    validation: Validation,
    roles_claim: String,
}

impl Jwt {
    pub(super) fn new(config: JwtConfig, setup: &Setup<'_>) -> Result<Self, Diagnostic> {
        let (keys, file) = keys(&config, setup)?;
        let leeway = config.leeway.map_or(0, |leeway| leeway.0.as_secs());
        let mut validation = Validation { validate_nbf: true, leeway, ..Validation::default() };
        for (claim, wanted, slot) in [
            ("iss", config.issuer, &mut validation.iss),
            ("aud", config.audience, &mut validation.aud),
        ] {
            validation.required_spec_claims.extend(wanted.as_ref().map(|_| claim.to_owned()));
            *slot = wanted.map(|wanted| [wanted].into());
        }
        let roles_claim = config.roles_claim.unwrap_or_else(|| "roles".to_owned());
        Ok(Self { keys, file, validation, roles_claim })
    }

    pub(super) async fn start(&self) -> Result<(), Failure> {
        let Keys::Published(published) = &self.keys else { return Ok(()) };
        published.fetch().await.map_err(|cause| Failure::new(Kind::Unavailable, cause))
    }

    /// Fails with what the client is told.
    pub(super) async fn verify(&self, token: &str) -> Result<Caller, &'static str> {
        let header = Some(token).filter(|token| token.len() <= LONGEST_TOKEN);
        let header =
            header.and_then(|token| decode_header(token).ok()).ok_or("the token is malformed")?;
        let keys = match &self.keys {
            Keys::Fixed(keys) => keys.clone(),
            Keys::Published(published) => published.keys_for(&header).await,
        };
        let validation = Validation { algorithms: vec![header.alg], ..self.validation.clone() };
        let mut cause = WRONGLY_SIGNED;
        for Key { key, .. } in keys.iter().filter(|key| key.fits(&header)) {
            cause = match decode::<Map<String, Value>>(token, key, &validation)
                .map_err(|error| error.into_kind())
            {
                Ok(token) => return Ok(self.bearer(token.claims.into())),
                Err(ErrorKind::ExpiredSignature) => "the token has expired",
                Err(ErrorKind::ImmatureSignature) => "the token is not valid yet",
                Err(ErrorKind::InvalidIssuer) => "the token is from another issuer",
                Err(ErrorKind::InvalidAudience) => "the token is for another audience",
                Err(ErrorKind::MissingRequiredClaim(_)) => "the token lacks `exp`, `iss` or `aud`",
                Err(_) => cause,
            };
        }
        Err(cause)
    }

    fn bearer(&self, claims: Value) -> Caller {
        // The name of a claim may be a URL, with dots of its own.
        let nested = || self.roles_claim.split('.').try_fold(&claims, |value, key| value.get(key));
        let roles = match claims.get(&self.roles_claim).or_else(nested) {
            Some(Value::String(roles)) => roles.split_whitespace().map(str::to_owned).collect(),
            Some(Value::Array(roles)) => {
                roles.iter().filter_map(Value::as_str).map(str::to_owned).collect()
            }
            _ => Vec::new(),
        };
        let name = claims["sub"].as_str().unwrap_or_default().to_owned();
        Caller { name, scheme: "jwt".to_owned(), roles, claims: claims.to_string() }
    }
}

/// With the file that they are from.
fn keys(config: &JwtConfig, setup: &Setup<'_>) -> Result<(Keys, Option<PathBuf>), Diagnostic> {
    let at = |key| ["auth", "jwt", key];
    let refuse =
        |key, help: &'static str| move |cause: String| setup.error(&at(key), cause).help(help);
    let single = |key| Keys::Fixed(Arc::new([Key { id: None, algorithm: None, key }]));
    let url = config.jwks.as_ref().filter(|jwks| jwks.contains("://"));
    if config.authorities.is_some() && url.is_none() {
        return Err(refuse("authorities", "remove it")(
            "it is only for the URL of a `jwks`".to_owned(),
        ));
    }
    match (&config.secret, &config.public_key, &config.jwks) {
        (Some(secret), None, None) => {
            let key =
                DecodingKey::from_secret(secret.as_bytes()).ok().filter(|_| secret.len() >= 32);
            let key = key.ok_or_else(|| "a key shorter than 32 bytes can be guessed".to_owned());
            Ok((
                single(key.map_err(refuse("secret", "make one with `openssl rand -hex 32`"))?),
                None,
            ))
        }
        (None, Some(name), None) => {
            let (file, help) =
                (setup.file(&at("public-key"), name), "export it with `openssl pkey -pubout`");
            Ok((single(public_key(&file).map_err(refuse("public-key", help))?), Some(file)))
        }
        (None, None, Some(name)) if url.is_none() => {
            let file = setup.file(&at("jwks"), name);
            let keys = tls::read_text(&file).and_then(|text| jwks::parse(text.as_bytes()));
            let keys =
                keys.map_err(refuse("jwks", "name a file or a URL that has `{\"keys\": [...]}`"))?;
            Ok((Keys::Fixed(keys), Some(file)))
        }
        (None, None, Some(url)) => {
            let file = config.authorities.as_ref().map(|name| setup.file(&at("authorities"), name));
            let trust =
                tls::client(file.as_deref()).map_err(refuse("authorities", "name a PEM file"))?;
            let published =
                Published::new(url, trust).map_err(refuse("jwks", "write `https://`"))?;
            Ok((Keys::Published(Arc::new(published)), file))
        }
        _ => Err(setup
            .error(&["auth", "jwt"], "it has one of `secret`, `public-key` and `jwks`")
            .help("give it exactly one")),
    }
}

fn public_key(file: &Path) -> Result<DecodingKey, String> {
    let text = tls::read_text(file)?;
    let readers = [DecodingKey::from_rsa_pem, DecodingKey::from_ec_pem, DecodingKey::from_ed_pem];
    let key = readers.iter().find_map(|read| read(text.as_bytes()).ok());
    key.filter(|_| text.contains("PUBLIC KEY-----") && !text.contains("PRIVATE KEY-----"))
        .ok_or_else(|| format!("{} does not hold just a public key in PEM form", file.display()))
}
