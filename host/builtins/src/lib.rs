//! The built-in atoms of Elements, one folder each.

mod files;
pub mod http_server;
mod quantity;
pub mod sql;

use std::sync::Arc;

use elements_runtime::Builtin;

/// Every built-in, for [`elements_runtime::Options`].
pub fn all() -> Vec<Arc<dyn Builtin>> {
    vec![
        Arc::new(files::FilesBuiltin::default()),
        Arc::new(http_server::HttpBuiltin::default()),
        Arc::new(sql::SqlBuiltin),
    ]
}
