//! The keys that an issuer publishes.

use std::error::Error;
use std::sync::Arc;
use std::time::Duration;

use jsonwebtoken::jwk::{Jwk, PublicKeyUse};
use jsonwebtoken::{AlgorithmFamily, DecodingKey, Header};
use parking_lot::Mutex;
use serde::Deserialize;
use serde_json::Value;
use tokio::time::Instant;
use tokio_rustls::rustls::ClientConfig;
use url::{Host, Url};

use super::jwt::Key;

const FRESH_FOR: Duration = Duration::from_secs(5 * 60);
/// Anybody can send tokens with unknown keys, which must not flood the issuer.
const PAUSE: Duration = Duration::from_secs(5);
const TIME_LIMIT: Duration = Duration::from_secs(10);
const SIZE_LIMIT: usize = 1 << 20;
const MOST_KEYS: usize = 64;

pub(super) struct Published {
    url: Url,
    client: reqwest::Client,
    /// With the time of the last try.
    keys: Mutex<(Arc<[Key]>, Instant)>,
    fetching: tokio::sync::Mutex<()>,
}

impl Published {
    pub(super) fn new(url: &str, trust: ClientConfig) -> Result<Self, String> {
        let url = Url::parse(url).map_err(|error| format!("it is not a URL: {error}"))?;
        let is_local = match url.host() {
            Some(Host::Ipv4(address)) => address.is_loopback(),
            Some(Host::Ipv6(address)) => address.is_loopback(),
            name => name == Some(Host::Domain("localhost")),
        };
        if !(url.scheme() == "https" || (url.scheme() == "http" && is_local)) {
            return Err("without TLS, anybody on the way could swap the keys".to_owned());
        }
        let client = reqwest::Client::builder().use_preconfigured_tls(trust).timeout(TIME_LIMIT);
        let client = if is_local { client.no_proxy() } else { client };
        let client = client.redirect(reqwest::redirect::Policy::none()).build();
        let (client, keys) = (client.map_err(|error| error.to_string())?, Arc::from([]));
        Ok(Self {
            url,
            client,
            keys: Mutex::new((keys, Instant::now())),
            fetching: Default::default(),
        })
    }

    /// Waits for a look at the issuer's keys if the token's is unknown, or may have been withdrawn.
    pub(super) async fn keys_for(self: &Arc<Self>, header: &Header) -> Arc<[Key]> {
        let (keys, tried) = self.keys.lock().clone();
        if keys.iter().any(|key| key.fits(header)) && tried.elapsed() < FRESH_FOR {
            return keys;
        }
        let published = self.clone();
        // On a task of its own, so that a client that leaves does not cut it short.
        let refresh = tokio::spawn(async move {
            let _fetching = published.fetching.lock().await;
            let tried = published.keys.lock().1;
            if tried.elapsed() >= PAUSE
                && let Err(cause) = published.fetch().await
            {
                tracing::warn!("the last keys stay in use: {cause}");
            }
        });
        let _ = refresh.await;
        self.keys.lock().0.clone()
    }

    pub(super) async fn fetch(&self) -> Result<(), String> {
        let fetched = self.download().await.map_err(|error| {
            let causes =
                std::iter::successors(Some(&*error as &dyn Error), |&error| error.source());
            causes.last().map(ToString::to_string).unwrap_or_default()
        });
        let mut keys = self.keys.lock();
        keys.1 = Instant::now();
        let place = &self.url[url::Position::BeforeHost..url::Position::AfterPath];
        keys.0 = fetched
            .and_then(|json| parse(&json))
            .map_err(|cause| format!("cannot get the `jwks` at {place}: {cause}"))?;
        Ok(())
    }

    async fn download(&self) -> Result<Vec<u8>, Box<dyn Error + Send + Sync>> {
        let (mut response, mut json) =
            (self.client.get(self.url.clone()).send().await?, Vec::new());
        if !response.status().is_success() {
            return Err(format!("it answered {}", response.status()).into());
        }
        while let Some(chunk) = response.chunk().await? {
            json.extend(chunk);
            if json.len() > SIZE_LIMIT {
                return Err("it is larger than 1MiB".into());
            }
        }
        Ok(json)
    }
}

/// Keys that are not public ones for signatures are passed over.
pub(super) fn parse(json: &[u8]) -> Result<Arc<[Key]>, String> {
    #[derive(Deserialize)]
    struct Set {
        keys: Vec<Value>,
    }

    let set: Set =
        serde_json::from_slice(json).map_err(|error| format!("it is not a key set: {error}"))?;
    let (mut keys, mut causes) = (Vec::new(), Vec::new());
    for key in set.keys {
        match signing_key(key) {
            Ok(key) => keys.push(key),
            Err(cause) => causes.push(cause),
        }
    }
    match keys.len() {
        0 => {
            let first = causes.first().map(|cause| format!(": its first key {cause}"));
            Err(format!("it has no public key for signatures{}", first.unwrap_or_default()))
        }
        1..=MOST_KEYS => Ok(keys.into()),
        _ => Err(format!("it has more than {MOST_KEYS} keys")),
    }
}

fn signing_key(key: Value) -> Result<Key, &'static str> {
    const DAMAGED: &str = "lacks a field, or has a damaged one";
    if !matches!(key["kty"].as_str(), Some("RSA" | "EC" | "OKP")) {
        return Err("needs a `kty` of `RSA`, `EC` or `OKP`");
    }
    let algorithm = key["alg"].as_str().map(str::parse).transpose();
    let algorithm = algorithm.map_err(|_| "has an `alg` that is not known for signatures")?;
    let jwk: Jwk = serde_json::from_value(key).map_err(|_| DAMAGED)?;
    if !matches!(jwk.common.public_key_use, None | Some(PublicKeyUse::Signature)) {
        return Err("has a `use` other than `sig`");
    }
    let key = DecodingKey::from_jwk(&jwk).ok().filter(|key| key.family() != AlgorithmFamily::Hmac);
    Ok(Key { id: jwk.common.key_id, algorithm, key: key.ok_or(DAMAGED)? })
}

#[cfg(test)]
mod tests {
    use jsonwebtoken::Algorithm;
    use serde_json::json;
    use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};
    use tokio::net::TcpListener;

    use super::*;

    /// Has fetched the first of the keys, which its issuer publishes in turn before it goes down.
    async fn published(ids: &'static [&str]) -> Arc<Published> {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let url = format!("http://{}/", listener.local_addr().unwrap());
        tokio::spawn(async move {
            for id in ids {
                let mut stream = BufReader::new(listener.accept().await.unwrap().0);
                while stream.read_line(&mut String::new()).await.unwrap() > 2 {}
                let x = "11qYAYKxCrfVS_7TyWQHOg7hcvPapiMlrwIaaPcHURo";
                let set = json!({"keys": [{"kty": "OKP", "crv": "Ed25519", "x": x, "kid": id}]});
                let response = format!("HTTP/1.1 200 OK\r\nconnection: close\r\n\r\n{set}");
                stream.write_all(response.as_bytes()).await.unwrap();
            }
        });
        let published = Published::new(&url, elements_runtime::tls::client(None).unwrap()).unwrap();
        published.fetch().await.unwrap();
        Arc::new(published)
    }

    async fn accepts_after(published: &Arc<Published>, id: &str, time: Duration) -> bool {
        tokio::time::pause();
        tokio::time::advance(time).await;
        tokio::time::resume();
        let header = Header { kid: Some(id.to_owned()), ..Header::new(Algorithm::EdDSA) };
        published.keys_for(&header).await.iter().any(|key| key.fits(&header))
    }

    #[tokio::test]
    async fn the_first_token_after_the_keys_have_gone_stale_cannot_use_a_withdrawn_one() {
        let published = published(&["old", "new"]).await;
        assert!(accepts_after(&published, "old", FRESH_FOR / 2).await);
        assert!(!accepts_after(&published, "old", FRESH_FOR / 2).await);
    }

    #[test]
    fn a_set_without_a_usable_key_says_what_is_wrong_with_its_first() {
        for (key, expected) in [
            (json!({"kty": "rsa"}), "`kty`"),
            (json!({"kty": "oct", "k": "c2VjcmV0"}), "`kty`"),
            (json!({"kty": "RSA", "alg": "RSA-OAEP"}), "`alg`"),
            (json!({"kty": "RSA", "use": "enc", "n": "AQAB", "e": "AQAB"}), "`use`"),
            (json!({"kty": "RSA", "n": "AQAB"}), "lacks a field"),
        ] {
            let cause = parse(json!({"keys": [key]}).to_string().as_bytes()).err().unwrap();
            assert!(cause.contains(expected), "{cause}");
        }
    }

    #[tokio::test]
    async fn stale_keys_stay_in_use_while_their_issuer_is_down() {
        assert!(accepts_after(&published(&["old"]).await, "old", FRESH_FOR).await);
    }
}
