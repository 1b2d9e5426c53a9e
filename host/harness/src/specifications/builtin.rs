//! The fixtures that every specification has.

use elements_fixtures::Verify;
use elements_spec::Returned;
use serde_json::Value;

use crate::{Driver, Result, body_from_text};

/// Each name, with how it is called.
pub(super) const USAGES: [(&str, &str); 13] = [
    ("get", "PATH"),
    ("post", "PATH[, BODY]"),
    ("put", "PATH[, BODY]"),
    ("patch", "PATH[, BODY]"),
    ("delete", "PATH[, BODY]"),
    ("header", "NAME, VALUE"),
    ("job", "'ATOM.JOB'"),
    ("seed", "FILE[, STRATEGY]"),
    ("script", "FILE..."),
    ("verify", "FILE[, 'strict'][, 'contains'][, 'exclude=COLUMN']..."),
    ("clean", "[STRATEGY]"),
    ("json", "NAME, VALUE[, NAME, VALUE]..."),
    ("concat", "TEXT..."),
];

pub(super) async fn call(driver: &mut Driver, name: &str, values: Vec<Value>) -> Result<Returned> {
    let text = |value: &Value| value.as_str().map_or_else(|| value.to_string(), str::to_owned);
    let texts: Vec<_> = values.iter().map(text).collect();
    let (mut value, mut assertion) = (Value::Null, None);
    match (name, &texts[..]) {
        ("get", [path]) | ("post" | "put" | "patch" | "delete", [path] | [path, _]) => {
            value =
                driver.send(&name.to_uppercase(), path, texts.get(1).cloned()).await?.to_value();
        }
        ("header", [name, value]) => driver.header(name, value),
        ("job", [job]) => driver.job(job).await?,
        ("seed", [file] | [file, _]) => {
            driver.seed(driver.data(&[file])?, texts.get(1).map(String::as_str)).await?;
        }
        ("script", [_, ..]) => driver.scripts(&texts).await?,
        ("verify", [file, options @ ..]) => {
            assertion = Some(driver.verify(&driver.data(&[file])?, verify(options)?).await?);
        }
        ("clean", [] | [_]) => driver.clean(texts.first().map(String::as_str)).await?,
        ("json", _) if texts.len().is_multiple_of(2) => {
            let names = texts.iter().step_by(2).cloned();
            value = body_from_text(names.zip(values.into_iter().skip(1).step_by(2)));
        }
        ("concat", _) => value = texts.concat().into(),
        _ => {
            let usage = USAGES.iter().find(|(own, _)| *own == name).map_or("", |(_, usage)| usage);
            return Err(format!("wrong number of arguments\n  help: call `{name}({usage})`"));
        }
    }
    Ok(Returned { value, assertion })
}

fn verify(words: &[String]) -> Result<Verify> {
    let mut options = Verify::default();
    for word in words {
        match (word.as_str(), word.strip_prefix("exclude=")) {
            ("strict", _) => options.strict = true,
            ("contains", _) => options.contains = true,
            (_, Some(columns)) => {
                options.exclude_columns.extend(columns.split(',').map(|name| name.trim().into()));
            }
            _ => {
                let help = "help: there are 'strict', 'contains' and 'exclude=COLUMN'";
                return Err(format!("`verify` has no option `{word}`\n  {help}"));
            }
        }
    }
    Ok(options)
}
