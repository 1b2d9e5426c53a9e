//! Runs data sets of unusual types, and segments that a test has forged. No method takes `Sql`.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::rc::Rc;

use elements_sdk::__private::wit::catalyst::Request;
use elements_sdk::catalyst::DataSet;
use elements_sdk::prelude::*;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

/// No transform takes or gives it.
#[derive(Serialize, Deserialize, PartialEq, Eq, PartialOrd, Hash)]
struct Note {
    n: i64,
    id: i64,
}

/// It can be read from a row, and cannot travel.
#[derive(Deserialize)]
struct Amount {
    n: i64,
}

fn notes<T: DeserializeOwned + 'static>(catalyst: Catalyst) -> DataSet<T> {
    catalyst.query("SELECT id, n FROM notes WHERE id >= ? AND id < ? ORDER BY id", 0..100)
}

#[derive(Atom)]
struct Series;

#[elements_sdk::hooks]
impl Series {
    #[get("/without-transforms")]
    fn without_transforms(&self, catalyst: Catalyst) -> Result<Json<Value>> {
        let own = || catalyst.collection([(1, 7), (2, 9), (1, 7)].map(|(id, n)| Note { id, n }));
        Ok(Json(json!({
            "max": own().max()?,
            "distinct": own().distinct().count()?,
            "union": catalyst.range(0..3_u8).union([9, 1]).collect()?,
            "rows": notes::<Note>(catalyst).collect()?,
        })))
    }

    #[get("/amounts")]
    fn amounts(&self, catalyst: Catalyst) -> Result<Json<Vec<i64>>> {
        notes(catalyst).map(Self::AMOUNT).collect().map(Json)
    }

    #[get("/between-transforms")]
    fn between_transforms(&self, catalyst: Catalyst) -> Result<Json<Value>> {
        let signs = || catalyst.range(-2..3).map(Self::SIGN);
        let words = || signs().map(Self::SHARE).flat_map(Self::WORDS);
        Ok(Json(json!({
            "signs": signs().count()?,
            "words": words().collect()?,
            "common": words().intersection([(Cow::from("plus"), 4)]).collect()?,
            "sums": catalyst.collection([(1, 2), (3, 4)]).map(Self::ADD).collect()?,
        })))
    }

    #[post("/segment")]
    fn segment(&self, _: Catalyst, Json(segment): Json<Vec<u8>>) -> Result<Json<Value>> {
        let request = Request::open()?;
        request.add(0, &segment)?;
        Ok(Json(match request.next() {
            Ok(result) => json!({"result": result}),
            Err(error) => json!({"kind": format!("{:?}", error.kind), "message": error.message}),
        }))
    }

    #[transform]
    fn amount(&self, row: Amount) -> i64 {
        row.n
    }

    #[transform]
    fn sign(&self, i: i64) -> Option<&'static str> {
        (i != 0).then_some(if i < 0 { "minus" } else { "plus" })
    }

    #[transform]
    fn share(&self, sign: Option<&'static str>) -> Option<Rc<str>> {
        sign.map(Rc::from)
    }

    #[transform]
    fn words(&self, sign: Option<Rc<str>>) -> BTreeMap<Cow<'static, str>, usize> {
        sign.into_iter().map(|sign| (sign.to_string().into(), sign.len())).collect()
    }

    #[transform]
    fn add(&self, a: i64, b: i64) -> i64 {
        a.wrapping_add(b)
    }
}
