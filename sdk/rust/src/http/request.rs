use serde::de::DeserializeOwned;

use crate::__private::wit::http as wit;
use crate::__private::{Description, Operation};
use crate::sql::{Value, read_row};
use crate::{Error, Resource, Result};

/// A request that matched a route.
#[derive(Clone, Debug)]
pub struct Request {
    method: String,
    path: String,
    query: String,
    params: Vec<(String, String)>,
    headers: Headers,
    body: Vec<u8>,
}

impl Request {
    pub(crate) fn from_wit(request: wit::Request) -> Self {
        let wit::Request { method, path, query, params, headers, body } = request;
        Self { method, path, query, params, headers: Headers(headers), body }
    }

    /// Upper case, such as `GET`.
    pub fn method(&self) -> &str {
        &self.method
    }

    /// The whole path as the client sent it, percent-encoded.
    pub fn path(&self) -> &str {
        &self.path
    }

    /// What follows the `?`, percent-encoded.
    pub fn query(&self) -> &str {
        &self.query
    }

    /// The header fields.
    pub fn headers(&self) -> &Headers {
        &self.headers
    }

    /// The body.
    pub fn body(&self) -> &[u8] {
        &self.body
    }

    /// Sets a header field in place of those that the client has sent, for an interceptor.
    #[must_use]
    pub fn with_header(mut self, name: &str, value: impl Into<Vec<u8>>) -> Self {
        self.headers.0.retain(|(field, _)| !field.eq_ignore_ascii_case(name));
        self.headers.0.push((name.to_ascii_lowercase(), value.into()));
        self
    }
}

/// The header fields of a message.
#[derive(Clone, Debug)]
pub struct Headers(pub(crate) wit::Headers);

impl Headers {
    /// The first value of a field, if it has one and that is UTF-8. Letter case does not matter.
    pub fn get(&self, name: &str) -> Option<&str> {
        let (_, value) = self.iter().find(|(field, _)| field.eq_ignore_ascii_case(name))?;
        str::from_utf8(value).ok()
    }

    /// Every field, with its name in lower case.
    pub fn iter(&self) -> impl Iterator<Item = (&str, &[u8])> {
        self.0.iter().map(|(name, value)| (name.as_str(), value.as_slice()))
    }
}

/// What a handler can take as an argument: [`Path`], [`Query`], [`Json`](super::Json), [`Form`](super::Form),
/// [`Multipart`](super::Multipart), [`Headers`], the body as a `String` or a `Vec<u8>`, the whole
/// [`Request`], any [`Resource`], or a type of your own.
pub trait FromRequest: Sized {
    /// An error here is the handler's, and the handler does not run.
    fn from_request(request: &Request) -> Result<Self>;

    #[doc(hidden)]
    fn describe(_description: &mut Description) {}

    #[doc(hidden)]
    fn outline(_operation: &mut Operation) {}
}

/// The route's parameters: a struct takes them by name, a tuple in order, and any other type takes
/// the only one. One that does not fit is a 400.
#[derive(Clone, Copy, Debug)]
pub struct Path<T>(pub T);

/// The query parameters, as a struct or a map. A `Vec` takes all of one name. One that does not fit
/// is a 400.
#[derive(Clone, Copy, Debug)]
pub struct Query<T>(pub T);

impl<T: Resource> FromRequest for T {
    fn from_request(_: &Request) -> Result<Self> {
        T::open()
    }

    fn describe(description: &mut Description) {
        <T as Resource>::describe(description);
    }
}

impl FromRequest for Request {
    fn from_request(request: &Request) -> Result<Self> {
        Ok(request.clone())
    }
}

impl FromRequest for Headers {
    fn from_request(request: &Request) -> Result<Self> {
        Ok(request.headers.clone())
    }
}

impl FromRequest for Vec<u8> {
    fn from_request(request: &Request) -> Result<Self> {
        Ok(request.body.clone())
    }

    fn outline(operation: &mut Operation) {
        operation.takes("application/octet-stream");
    }
}

impl FromRequest for String {
    fn from_request(request: &Request) -> Result<Self> {
        text(&request.body).map(str::to_owned)
    }

    fn outline(operation: &mut Operation) {
        operation.takes("text/plain");
    }
}

impl<T: DeserializeOwned> FromRequest for Path<T> {
    fn from_request(request: &Request) -> Result<Self> {
        let params =
            request.params.iter().map(|(name, value)| (name.clone(), Value::Text(value.clone())));
        let (names, values): (Vec<_>, _) = params.unzip();
        read_row(&names, values)
            .map(Self)
            .map_err(|cause| Error::http(400, format!("bad path parameter {cause}")))
    }
}

impl<T: DeserializeOwned> FromRequest for Query<T> {
    fn from_request(request: &Request) -> Result<Self> {
        from_pairs("query", &request.query).map(Self)
    }
}

pub(super) fn from_pairs<T: DeserializeOwned>(part: &str, encoded: &str) -> Result<T> {
    // Only this reader lets a map of single values take the last of a repeated name.
    if let Ok(value) = serde_urlencoded::from_str(encoded) {
        return Ok(value);
    }
    let lists = serde_html_form::Deserializer::from_bytes(encoded.as_bytes());
    serde_path_to_error::deserialize(lists).map_err(|error| match &*error.inner().to_string() {
        "unsupported value" => {
            Error::http(400, format!("bad {part}: duplicate field `{}`", error.path()))
        }
        _ => rejection(part, &error),
    })
}

pub(super) fn text(body: &[u8]) -> Result<&str> {
    let text = str::from_utf8(body)
        .map_err(|error| Error::http(400, format!("the body must be UTF-8: {error}")))?;
    Ok(text.strip_prefix('\u{feff}').unwrap_or(text))
}

pub(super) fn rejection<E: std::fmt::Display>(
    part: &str,
    error: &serde_path_to_error::Error<E>,
) -> Error {
    let (path, cause) = (error.path().to_string(), error.inner());
    match path.trim_end_matches('?').trim_end_matches('.') {
        "" => Error::http(400, format!("bad {part}: {cause}")),
        field => Error::http(400, format!("bad {part} at `{field}`: {cause}")),
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use serde::Deserialize;

    use super::*;

    #[derive(Debug, Deserialize)]
    struct Search {
        #[serde(default)]
        ids: Vec<u8>,
        text: Option<String>,
        limit: Option<u8>,
        exact: Option<bool>,
    }

    fn search(query: &str) -> Result<Search> {
        from_pairs("query", query)
    }

    #[test]
    fn a_list_takes_every_value_of_its_name() {
        let ids = ["", "ids=1", "ids=1&text=a&ids=2"].map(|query| search(query).unwrap().ids);
        assert_eq!(ids, [vec![], vec![1], vec![1, 2]]);
    }

    #[test]
    fn empty_inputs_and_checkboxes_are_read_as_browsers_send_them() {
        let Search { text, limit, exact, .. } = search("text=&limit=&exact=on").unwrap();
        assert_eq!((text.as_deref(), limit, exact), (Some(""), None, Some(true)));
    }

    #[test]
    fn a_map_of_single_values_takes_the_last_and_one_of_lists_takes_all() {
        let single: BTreeMap<String, String> = from_pairs("query", "a=1&a=2").unwrap();
        let lists: BTreeMap<String, Vec<u8>> = from_pairs("query", "a=1&a=2").unwrap();
        assert_eq!((&*single["a"], &*lists["a"]), ("2", &[1, 2][..]));
    }

    #[test]
    fn a_refusal_names_the_field() {
        for (query, expected) in [
            ("limit=x", "bad query at `limit`: invalid digit"),
            ("ids=1&ids=x", "bad query at `ids[1]`: invalid digit"),
            ("ids=1&text=a&text=b", "bad query: duplicate field `text`"),
        ] {
            let message = search(query).unwrap_err().to_string();
            assert!(message.contains(expected), "{message}");
        }
    }
}
