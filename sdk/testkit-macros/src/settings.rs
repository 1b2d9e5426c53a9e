//! What stands between the attribute's parentheses, and the calls to the builder that it means.

use proc_macro2::{Span, TokenStream};
use quote::{quote, quote_spanned};
use syn::ext::IdentExt;
use syn::parse::{Parse, ParseStream};
use syn::{Error, Expr, Ident, LitStr, Token, parenthesized};

enum Kind {
    Value,
    Switch,
    /// With the type of an item, which an empty list does not show.
    List(&'static str),
    /// With the enum and its cases.
    Choice(&'static str, &'static [&'static str]),
    /// With the method that takes one pair.
    Pairs(&'static str),
}

const TEXTS: Kind = Kind::List("&str");
const PHASE: Kind = Kind::Choice("Phase", &["after", "before", "none"]);
const KNOWN: &[(&str, Kind)] = &[
    ("provision", Kind::Value),
    ("data_source", Kind::Value),
    ("variables", Kind::Pairs("variable")),
    ("stand_ins", Kind::Pairs("stand_in")),
    ("url", Kind::Value),
    ("urls", Kind::Pairs("url")),
    ("in_place", Kind::Switch),
    ("migrations", Kind::Value),
    ("bootstrap_scripts", TEXTS),
    ("bootstrap", Kind::Value),
    ("transaction", Kind::Choice("TransactionMode", &["commit", "rollback", "disabled"])),
    ("encoding", Kind::Value),
    ("key", Kind::Value),
    ("before_scripts", TEXTS),
    ("seed", TEXTS),
    (
        "seed_strategy",
        Kind::Choice("SeedStrategy", &["insert", "clean-insert", "refresh", "update"]),
    ),
    ("fire_triggers", Kind::Switch),
    ("expect", TEXTS),
    ("strict", Kind::Switch),
    ("contains", Kind::Switch),
    ("exclude_columns", TEXTS),
    ("order_by", TEXTS),
    ("filters", Kind::List("fn(&str, &str) -> bool")),
    ("after_scripts", TEXTS),
    (
        "cleanup_strategy",
        Kind::Choice("CleanupStrategy", &["strict", "used-tables-only", "used-rows-only"]),
    ),
    ("cleanup_phase", PHASE),
    ("cleanup_scripts", TEXTS),
    ("cleanup_scripts_phase", PHASE),
    ("keep", TEXTS),
    ("cleanup_cache", PHASE),
];

#[derive(Clone, Default)]
pub(crate) struct Settings {
    /// Of two calls to one method, the later wins.
    pub(crate) calls: TokenStream,
    /// A test for each. Empty after a plain `url`, and `None` if neither is said.
    pub(crate) urls: Option<Vec<(Ident, Expr)>>,
}

impl Settings {
    pub(crate) fn over(self, defaults: &Self) -> Self {
        let (earlier, later) = (&defaults.calls, self.calls);
        Self { calls: quote!(#earlier #later), urls: self.urls.or_else(|| defaults.urls.clone()) }
    }

    fn read(&mut self, name: &Ident, kind: &Kind, input: ParseStream<'_>) -> syn::Result<()> {
        if name == "url" || name == "urls" {
            if self.urls.is_some() {
                return Err(Error::new(name.span(), "give either `url` or `urls`"));
            }
            self.urls = Some(Vec::new());
        }
        let argument = match kind {
            Kind::Pairs(method) => return self.read_pairs(name, method, input),
            Kind::Switch if !input.peek(Token![=]) => quote!(true),
            _ if input.parse::<Option<Token![=]>>()?.is_none() => {
                return Err(Error::new(name.span(), format!("write `{name} = ...`")));
            }
            Kind::Value | Kind::Switch => {
                let value: Expr = input.parse()?;
                quote!(#value)
            }
            Kind::List(item) => list(input.parse()?, &item.parse()?),
            Kind::Choice(ty, cases) => choice(name, ty, cases, input)?,
        };
        self.calls.extend(quote!(.#name(#argument)));
        Ok(())
    }

    fn read_pairs(
        &mut self,
        name: &Ident,
        method: &str,
        input: ParseStream<'_>,
    ) -> syn::Result<()> {
        let misshapen = || Error::new(name.span(), format!("write `{name}(NAME = VALUE, ...)`"));
        if !input.peek(syn::token::Paren) {
            return Err(misshapen());
        }
        let inside;
        parenthesized!(inside in input);
        let pairs = inside.parse_terminated(pair, Token![,])?;
        if pairs.is_empty() {
            return Err(misshapen());
        }
        let (method, mut seen) = (Ident::new(method, name.span()), Vec::new());
        for (key, value) in pairs {
            once(&mut seen, key.value(), key.span())?;
            match self.urls.as_mut().filter(|_| name == "urls") {
                Some(urls) => urls.push((key.parse()?, value)),
                None => self.calls.extend(quote!(.#method(#key, #value))),
            }
        }
        Ok(())
    }
}

impl Parse for Settings {
    fn parse(input: ParseStream<'_>) -> syn::Result<Self> {
        let (mut settings, mut seen) = (Self::default(), Vec::new());
        while !input.is_empty() {
            let name = Ident::parse_any(input)?;
            let mut spelled = name.to_string();
            // Provisions and the command line have hyphens, so people will try them here.
            while input.parse::<Option<Token![-]>>()?.is_some() {
                spelled += &format!("-{}", Ident::parse_any(input)?);
            }
            let Some((_, kind)) = KNOWN.iter().find(|(known, _)| *known == spelled) else {
                let help = suggest(&spelled, KNOWN.iter().map(|(known, _)| *known));
                return Err(Error::new(name.span(), format!("`{spelled}` is no setting; {help}")));
            };
            once(&mut seen, spelled, name.span())?;
            settings.read(&name, kind, input)?;
            if !input.is_empty() {
                input.parse::<Token![,]>()?;
            }
        }
        Ok(settings)
    }
}

fn once(seen: &mut Vec<String>, name: String, span: Span) -> syn::Result<()> {
    if seen.contains(&name) {
        return Err(Error::new(span, format!("`{name}` is given twice")));
    }
    seen.push(name);
    Ok(())
}

fn pair(input: ParseStream<'_>) -> syn::Result<(LitStr, Expr)> {
    let key = if input.peek(LitStr) {
        input.parse()?
    } else {
        let key = Ident::parse_any(input)?;
        LitStr::new(&key.unraw().to_string(), key.span())
    };
    if input.parse::<Option<Token![=]>>()?.is_none() {
        let message = "write `NAME = VALUE`, with quotes around a name that has a hyphen";
        return Err(Error::new(key.span(), message));
    }
    Ok((key, input.parse()?))
}

fn list(value: Expr, item: &TokenStream) -> TokenStream {
    let items = match value {
        Expr::Array(array) => array.elems.into_iter().collect(),
        single => vec![single],
    };
    let length = items.len();
    // Two functions have different types until something makes pointers of them.
    if items.is_empty() || item.to_string().starts_with("fn") {
        quote!(::core::convert::identity::<[#item; #length]>([#(#items),*]))
    } else {
        quote!([#(#items),*])
    }
}

fn choice(
    name: &Ident,
    ty: &str,
    cases: &[&str],
    input: ParseStream<'_>,
) -> syn::Result<TokenStream> {
    let Ok(given) = input.parse::<LitStr>() else {
        return Err(Error::new(name.span(), format!("write `{name} = \"{}\"`", cases[0])));
    };
    let (value, span) = (given.value(), given.span());
    if !cases.contains(&value.as_str()) {
        let help = suggest(&value, cases.iter().copied());
        return Err(Error::new(span, format!("`{name}` cannot be `{value}`; {help}")));
    }
    let words = value.split('-').map(|word| word[..1].to_uppercase() + &word[1..]);
    let (ty, case) = (Ident::new(ty, span), Ident::new(&words.collect::<String>(), span));
    Ok(quote_spanned!(span=> ::elements_testkit::#ty::#case))
}

fn suggest<'a>(word: &str, known: impl Iterator<Item = &'a str> + Clone) -> String {
    match elements_text::nearest(word, known.clone()) {
        Some(near) => format!("did you mean `{near}`?"),
        None => format!("there are `{}`", Vec::from_iter(known).join("`, `")),
    }
}
