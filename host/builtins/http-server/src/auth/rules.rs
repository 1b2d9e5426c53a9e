//! What each path asks of its callers.

use std::fmt;

use elements_provision::{Diagnostic, Diagnostics, Place};
use elements_runtime::Setup;
use http::Method;
use schemars::JsonSchema;
use serde::Deserialize;

use crate::pattern::{Pattern, Reading};
use crate::routes::Route;

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case", deny_unknown_fields)]
pub(super) struct RuleConfig {
    /// Below the server's address. `*` stands for one segment, and a last `**` for any number.
    path: String,
    /// The methods that the rule is for. Default: all.
    #[serde(default)]
    methods: Vec<String>,
    /// The caller needs one of these. Default: any known caller will do.
    #[schemars(length(min = 1))]
    roles: Option<Vec<String>>,
    /// Whether anybody may ask.
    #[serde(default)]
    public: bool,
}

#[derive(PartialEq)]
pub(crate) enum Access {
    Public,
    Known,
    OneOf(Vec<String>),
}

struct Rule {
    pattern: Pattern,
    methods: Vec<Method>,
    access: Access,
    place: Place,
}

impl Rule {
    /// `None` stands for some method. What guards `GET` guards `HEAD`, which its route answers too.
    fn is_for(&self, method: Option<&Method>) -> bool {
        self.methods.is_empty()
            || method.is_none_or(|method| {
                self.methods.contains(method)
                    || (method == Method::HEAD && self.methods.contains(&Method::GET))
            })
    }
}

/// The first that matches counts. Without one, the caller must be known.
pub(super) struct Rules(Vec<Rule>);

impl Rules {
    pub(super) fn new(
        written: Vec<RuleConfig>,
        setup: &Setup<'_>,
        errors: &mut Diagnostics,
    ) -> Self {
        let rule = |(index, RuleConfig { path, methods, roles, public }): (usize, _)| {
            let index = index.to_string();
            let at = |key| ["auth", "rules", &index, key];
            let pattern = Pattern::parse(&path).map_err(|problem| {
                setup.error(&at("path"), problem).help("write it like `/accounts/*/**`")
            })?;
            let methods = methods.iter().map(|method| {
                let parsed = method.to_ascii_uppercase().parse().ok().filter(|_| method != "*");
                parsed.ok_or_else(|| {
                    setup
                        .error(&at("methods"), format!("`{method}` is not a method"))
                        .help("list them like `[GET, POST]`")
                })
            });
            let access = match (roles, public) {
                (None, true) => Access::Public,
                (None, false) => Access::Known,
                (Some(roles), false) => Access::OneOf(roles),
                (Some(_), true) => {
                    return Err(setup
                        .error(&at("public"), "a public path has no `roles`")
                        .help("remove one of the two"));
                }
            };
            let place = setup.declaration.config.place(&at("path"));
            Ok(Rule { pattern, methods: methods.collect::<Result<_, _>>()?, access, place })
        };
        let rules = written.into_iter().enumerate().map(rule);
        Self(rules.filter_map(|rule| rule.map_err(|error| errors.push(error)).ok()).collect())
    }

    /// What a rule asks for, if one matches.
    pub(super) fn access(&self, method: &Method, reading: &Reading) -> Option<&Access> {
        let is_folded = reading.ignores_case && method.as_str().contains(char::is_lowercase);
        let folded = is_folded.then(|| method.as_str().to_ascii_uppercase().parse().ok()).flatten();
        let method = folded.as_ref().unwrap_or(method);
        let found =
            self.0.iter().find(|rule| rule.is_for(Some(method)) && rule.pattern.matches(reading));
        found.map(|rule| &rule.access)
    }

    /// What holds for a route, but for the parts of it that have rules of their own.
    pub(super) fn access_to(&self, route: &Route) -> &Access {
        let (method, pattern) = (route.method.as_ref(), route.pattern());
        let covers = |rule: &&Rule| {
            (method.is_some() || rule.methods.is_empty())
                && rule.is_for(method)
                && rule.pattern.contains(&pattern)
        };
        self.0.iter().find(covers).map_or(&Access::Known, |rule| &rule.access)
    }

    /// A rule that never applies is a mistake, which may leave a route less guarded than was meant.
    pub(super) fn check(&self, routes: &[std::sync::Arc<Route>], errors: &mut Diagnostics) {
        for (index, rule) in self.0.iter().enumerate() {
            let applies = |route: &std::sync::Arc<Route>| {
                rule.is_for(route.method.as_ref()) && rule.pattern.overlaps(&route.pattern())
            };
            let hides = |earlier: &&Rule| {
                let has_methods = !rule.methods.is_empty()
                    && rule.methods.iter().all(|method| earlier.is_for(Some(method)));
                (earlier.methods.is_empty() || has_methods)
                    && earlier.pattern.contains(&rule.pattern)
            };
            if let Some(earlier) = self.0[..index].iter().find(hides) {
                let error = Diagnostic::new(
                    "this rule never applies, because an earlier one does",
                    &rule.place,
                );
                errors.push(
                    error
                        .also("the earlier one", &earlier.place)
                        .help("put the narrower rule first"),
                );
            } else if !routes.iter().any(applies) {
                let help =
                    "its path starts below the server's address and includes the atom's `mount`";
                errors.push(Diagnostic::new("this rule matches no route", &rule.place).help(help));
            }
        }
    }
}

impl fmt::Display for Access {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Public => f.write_str("public"),
            Self::Known => f.write_str("any known caller"),
            Self::OneOf(roles) => write!(f, "the role {}", roles.join(" or ")),
        }
    }
}
