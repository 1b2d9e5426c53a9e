//! `static`: the files of a folder.

use std::path::{Path, PathBuf};

use axum::body::Body;
use elements_provision::{Diagnostic, Placed};
use elements_runtime::Setup;
use http::header::{CACHE_CONTROL, LOCATION, X_CONTENT_TYPE_OPTIONS};
use http::request::Parts;
use http::{HeaderValue, Request, Response, StatusCode};
use percent_encoding::percent_decode_str;
use schemars::JsonSchema;
use serde::Deserialize;
use tower_http::services::ServeFile;

use super::routes::encode;
use elements_runtime::quantity::Span;

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case", deny_unknown_fields)]
pub(super) struct FolderConfig {
    /// The folder.
    folder: String,
    /// Where it is served, below the server's address. Default: `/`.
    #[serde(default)]
    mount: String,
    /// The file in it that answers for those that do not exist.
    fallback: Option<String>,
    /// How long a client may use a file without asking again. Default: it asks each time.
    max_age: Option<Span>,
}

#[derive(Clone)]
pub(super) struct Folder {
    /// Percent-encoded, and without its last slash.
    pub(super) mount: Placed<String>,
    root: PathBuf,
    fallback: Option<String>,
    cache_control: String,
}

pub(super) struct Found {
    file: PathBuf,
    /// Below the server's address, if the request was for another.
    pub(super) own_path: Option<String>,
    is_index: bool,
}

impl Folder {
    pub(super) fn new(
        config: &FolderConfig,
        index: usize,
        setup: &Setup<'_>,
    ) -> Result<Self, Diagnostic> {
        let index = index.to_string();
        let at = |key| ["static", &index, key];
        let root = setup.file(&at("folder"), &config.folder);
        if !root.is_dir() {
            let error = setup.error(&at("folder"), format!("{} is not a folder", root.display()));
            return Err(error.help("create it; the path is relative to this file"));
        }
        if config
            .fallback
            .as_ref()
            .is_some_and(|file| !confined(&root, file).is_some_and(|file| file.is_file()))
        {
            let error = setup.error(&at("fallback"), "the folder has no such file");
            return Err(error.help("name one, like `index.html`"));
        }
        let parts = config.mount.split('/').filter(|part| !part.is_empty());
        if parts.clone().any(|part| part.contains(['*', '{', '}']) || matches!(part, "." | "..")) {
            let error = setup.error(&at("mount"), "it is not a plain URL path");
            return Err(error.help("write it like `/assets`"));
        }
        let mount = encode(&parts.flat_map(|part| ["/", part]).collect::<String>());
        Ok(Self {
            mount: Placed { value: mount, place: setup.declaration.config.place(&at("mount")) },
            root,
            fallback: config.fallback.clone(),
            cache_control: config
                .max_age
                .map_or("no-cache".to_owned(), |age| format!("max-age={}", age.0.as_secs())),
        })
    }

    /// The file that answers for `rest`, the part of the path after the mount.
    pub(super) async fn find(&self, rest: &str) -> Option<Found> {
        let name = percent_decode_str(rest).decode_utf8().ok()?.into_owned();
        let (root, fallback) = (self.root.clone(), self.fallback.clone());
        let own_index = format!("{}{rest}/index.html", self.mount.value);
        let mount = self.mount.value.clone();
        let found = tokio::task::spawn_blocking(move || {
            let find = |name: &str, own_path, is_index| {
                let file = confined(&root, name).filter(|file| file.is_file())?;
                Some(Found { file, own_path, is_index })
            };
            let index = || find(&format!("{name}/index.html"), Some(own_index), true);
            let fallback = || {
                let name = fallback?;
                find(&name, Some(format!("{mount}/{}", name.replace('%', "%25"))), false)
            };
            find(&name, None, false).or_else(index).or_else(fallback)
        });
        found.await.ok()?
    }

    pub(super) async fn serve(&self, head: &Parts, found: Found) -> Option<Response<Body>> {
        if found.is_index && !head.uri.path().ends_with('/') {
            return with_slash(head);
        }
        let mut request = Request::new(Body::empty());
        (*request.method_mut(), *request.headers_mut()) =
            (head.method.clone(), head.headers.clone());
        let mut response = ServeFile::new(found.file).try_call(request).await.ok()?;
        response.headers_mut().insert(CACHE_CONTROL, self.cache_control.parse().ok()?);
        response.headers_mut().insert(X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
        (response.status() != StatusCode::NOT_FOUND).then(|| response.map(Body::new))
    }
}

/// What `name` leads to, unless that is hidden or outside `root`. The root may be a link that a
/// deployment swaps, so it is resolved each time.
fn confined(root: &Path, name: &str) -> Option<PathBuf> {
    let is_hidden = |part: &str| part.starts_with('.') && part != ".well-known";
    if name.split('/').any(is_hidden) {
        return None;
    }
    let root = root.canonicalize().ok()?;
    root.join(name.trim_start_matches('/'))
        .canonicalize()
        .ok()
        .filter(|path| path.starts_with(&root))
}

/// The links in an index are relative to its folder. So is the redirect, which cannot then lead to
/// another host.
fn with_slash(head: &Parts) -> Option<Response<Body>> {
    let query = head.uri.query().map(|query| format!("?{query}")).unwrap_or_default();
    let location = format!("./{}/{query}", head.uri.path().rsplit('/').next()?);
    let response =
        Response::builder().status(StatusCode::TEMPORARY_REDIRECT).header(LOCATION, location);
    response.body(Body::empty()).ok()
}
