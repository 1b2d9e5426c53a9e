//! The examples of `docs/testing/testing.md` that are not tests of the samples.

use std::fs;
use std::path::Path;

use elements_testkit::sqlx::{self, PgPool, Postgres};
use elements_testkit::{Sql, Test, Transaction};

#[elements_testkit::test(url = "${env.ELEMENTS_TEST_POSTGRES_URL}", migrations = "migrations")]
mod people {
    use super::*;

    #[test(seed = "people.yaml", expect = "ada.yaml")]
    async fn ben_leaves(transaction: &mut Transaction<Postgres>) -> sqlx::Result<()> {
        sqlx::query("DELETE FROM people WHERE id = 2").execute(&mut **transaction).await?;
        Ok(())
    }

    #[test(seed = "people.yaml", expect = "nobody.yaml")]
    async fn everyone_leaves(pool: PgPool) {
        sqlx::query("DELETE FROM people").execute(&pool).await.unwrap();
    }
}

#[tokio::test]
async fn ada_is_renamed() {
    let test = Test::new().migrations("migrations").seed(["ada.yaml"]).expect(["alma.yaml"]);
    let guard = test.start().await;
    let sql: Sql = guard.get().await;
    sql.execute("UPDATE people SET name = ?", ("Alma",)).await.unwrap();
    guard.finish().await;
}

#[test]
fn every_example_in_the_manual_is_the_text_of_a_test() {
    let checkout = Path::new(env!("CARGO_MANIFEST_DIR")).join("../..");
    let read = |path| fs::read_to_string(checkout.join(path)).unwrap();
    let squeeze = |text: &str| text.split_whitespace().collect::<String>();
    let tests = [
        "sdk/testkit/tests/testkit/manual.rs",
        "atoms/tests/tests/samples/bank.rs",
        "atoms/tests/tests/samples/features.rs",
        "atoms/tests/tests/samples/hello.rs",
        "atoms/tests/tests/samples/specifications.rs",
        "atoms/tests/tests/features/bank.feature",
        "atoms/tests/tests/specifications/accounts.md",
        "atoms/tests/tests/specifications/transfers.md",
    ];
    let tests = squeeze(&tests.map(read).concat());
    for manual in
        ["docs/testing/testing.md", "docs/testing/cucumber.md", "docs/testing/specifications.md"]
            .map(read)
    {
        let fences = ["```rust\n", "```gherkin\n", "```markdown\n"];
        let examples: Vec<_> =
            fences.iter().flat_map(|fence| manual.split(fence).skip(1)).collect();
        assert!(!examples.is_empty());
        for example in examples.into_iter().filter_map(|rest| rest.split("```").next()) {
            assert!(tests.contains(&squeeze(example)), "{example}");
        }
    }
}
